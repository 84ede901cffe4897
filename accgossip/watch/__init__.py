"""The live page of `--watch`: a feed of samples and events, their bounded history, and a web server."""
