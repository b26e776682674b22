ARG BASE_IMAGE=python:3.11-slim
FROM ${BASE_IMAGE}
COPY forwarder.py /forwarder.py
USER 65532:65532
ENTRYPOINT ["python3", "/forwarder.py"]
