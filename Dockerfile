# Any image with Python 3.11 or later, its venv module, and glibc.
ARG BASE_IMAGE=python:3.11-slim

FROM ${BASE_IMAGE} AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY solver solver
COPY operator operator
RUN python3 -m venv /opt/spring \
    && PIP_CONSTRAINT=/src/constraints.txt /opt/spring/bin/pip install --no-cache-dir . \
    && /opt/spring/bin/pip uninstall --yes pip setuptools

FROM ${BASE_IMAGE}
COPY --from=build /opt/spring /opt/spring
# glibc would otherwise keep an arena for each solver thread that has ever run.
ENV PATH=/opt/spring/bin:$PATH \
    MALLOC_ARENA_MAX=2
USER 65532:65532
EXPOSE 8080
ENTRYPOINT ["springctl"]
CMD ["run", "--metrics-host="]
