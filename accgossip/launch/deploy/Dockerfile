# One image for every role. BASE can be any image with Python 3.11 or later and pip.
ARG BASE=python:3.12-slim

# The list alone passes to the next stage, so other changes to the project do not reinstall the libraries.
FROM ${BASE} AS requirements
COPY pyproject.toml /
RUN python3 -c "import tomllib; \
    print(*sorted(tomllib.load(open('/pyproject.toml', 'rb'))['project']['dependencies']), sep='\n')" \
    > /requirements.txt

FROM ${BASE} AS installer
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ROOT_USER_ACTION=ignore
# If a folder wheels/ holds any, pip uses nothing else. COPY needs one source that is sure to exist.
COPY Dockerfile wheel[s] /wheels/
RUN if ls /wheels/*.whl > /dev/null 2>&1; then \
        printf '[global]\nno-index = yes\nfind-links = /wheels\n' > /etc/pip.conf; \
    fi

FROM installer AS libraries
COPY --from=requirements /requirements.txt /
RUN python3 -m pip install --no-compile --target /libraries --requirement /requirements.txt \
    && find /libraries -type d -name tests -not -path '*/numpy/*' -prune -exec rm -r {} + \
    && python3 -m compileall -q -j 0 /libraries

FROM installer AS package
COPY Dockerfile pyproject.toml README.m[d] /source/
COPY accgossip /source/accgossip
RUN python3 -m pip install --no-deps --target /package /source && chmod -R a+rX /package

FROM ${BASE}
# A new volume takes the owner of the folder that it covers.
RUN install -d -o 10001 -g 10001 /keys /results
COPY --from=libraries /libraries /opt/accgossip
COPY --from=package /package /opt/accgossip
ENV PYTHONPATH=/opt/accgossip PATH=/opt/accgossip/bin:$PATH PYTHONUNBUFFERED=1 OPENBLAS_NUM_THREADS=1
USER 10001:10001
ENTRYPOINT ["python3", "-m", "accgossip.cli.container_entry"]
CMD ["--help"]
