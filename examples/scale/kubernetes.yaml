# Pods that find each other through a headless Service, and follow the mean of their readings.
# Each reading is synthetic: a number from 0 to 99 that the pod derives from its name.
# Build the project's Dockerfile, put the image where the cluster can pull it, and name it below. Then:
#
#   accgossip keygen cluster.key
#   kubectl create secret generic accgossip-key --from-file=cluster.key
#   kubectl apply --filename kubernetes.yaml
#   kubectl logs --selector app=accgossip --tail 1           # all print the mean of 12 readings
#   kubectl scale deployment accgossip --replicas 5
#   kubectl exec deployment/accgossip -- accgossip status localhost:7000
#
# docs/joining.md says how far this file has been tested.

apiVersion: v1
kind: Service
metadata:
  name: accgossip
spec:
  clusterIP: None  # So that its name stands for the address of every pod.
  publishNotReadyAddresses: true  # A pod is ready only once it has found another through this name.
  selector:
    app: accgossip
  ports:
    - name: gossip
      port: 7000
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: accgossip
spec:
  replicas: 12
  selector:
    matchLabels:
      app: accgossip
  template:
    metadata:
      labels:
        app: accgossip
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: node
          image: accgossip:latest
          imagePullPolicy: IfNotPresent
          command:
            - sh
            - -c
            - |
              reading=$(( $(uname -n | cksum | cut -d ' ' -f 1) % 100 ))
              echo "my reading is $reading" >&2
              exec accgossip peer "$(uname -n)" --listen 0.0.0.0:7000 --join accgossip:7000 \
                --follow --stay --value "$reading" --atol 1e-6
          env:
            - name: ACCGOSSIP_KEY
              value: /keys/cluster.key
          ports:
            - name: gossip
              containerPort: 7000
          readinessProbe:  # Ready while the node has joined and has a live link, so never if it is the only one.
            exec:
              command: [accgossip, status, "localhost:7000", --check]
            periodSeconds: 15
            timeoutSeconds: 10  # The command has to start, and then waits 5 s for the answer.
          resources:
            requests:
              cpu: 50m
              memory: 96Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: key
              mountPath: /keys
              readOnly: true
      volumes:
        - name: key
          secret:
            secretName: accgossip-key
            defaultMode: 0440
