# The base may be any image with Python 3.11 or later, its venv module, and glibc.
ARG BASE_IMAGE=python:3.11-slim

FROM ${BASE_IMAGE} AS builder
WORKDIR /src
COPY constraints.txt ./
RUN python3 -m venv /opt/spring \
    && /opt/spring/bin/pip install --no-cache-dir --constraint constraints.txt hatchling
COPY pyproject.toml ./
RUN python3 -c 'import re, tomllib; \
file = tomllib.load(open("pyproject.toml", "rb")); \
skipped = file["tool"]["spring-operator"]["not-in-image"]; \
needed = [d for d in file["project"]["dependencies"] if re.match(r"[\w.-]+", d)[0] not in skipped]; \
print(*needed, sep="\n")' > requirements.txt

# The root file system is read-only in a pod, so whatever is not compiled here would be compiled at
# every start. Bytecode that is not checked against time stamps stays valid when layers are copied.
FROM builder AS package
COPY README.md ./
COPY solver solver
COPY operator operator
RUN /opt/spring/bin/pip install --no-cache-dir --no-compile --no-deps --no-build-isolation --root /out . \
    && python3 -m compileall -q --invalidation-mode unchecked-hash -s /out -p / /out/opt/spring/lib

FROM ${BASE_IMAGE}
# The dependencies have a layer of their own, which a change to the source leaves alone.
COPY --from=builder /src/requirements.txt /src/constraints.txt /opt/spring/
# The last step is for the standard library, which Python's own images ship without bytecode.
RUN python3 -m venv /opt/spring \
    && /opt/spring/bin/pip install --no-cache-dir --no-compile \
        --requirement /opt/spring/requirements.txt --constraint /opt/spring/constraints.txt \
    && /opt/spring/bin/pip uninstall --yes pip setuptools \
    && python3 -m compileall -q -j 0 --invalidation-mode unchecked-hash /opt/spring/lib \
    && python3 -m compileall -q -x '/(site-packages|tests?)/' \
        "$(python3 -c 'import sysconfig; print(sysconfig.get_path("stdlib"))')"
COPY --from=package /out/opt/spring /opt/spring
# glibc would otherwise keep an arena for each solver thread that has ever run.
ENV PATH=/opt/spring/bin:$PATH \
    MALLOC_ARENA_MAX=2
# The search is compiled here, and for no particular processor, so that it loads on every Node.
ENV NUMBA_CPU_NAME=generic
RUN python3 -m spring_solver.search.annealing
USER 65532:65532
EXPOSE 8080
ENTRYPOINT ["springctl"]
CMD ["run", "--metrics-host="]
