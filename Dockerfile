# One image for the server, the command, and Dask's scheduler and workers.

FROM python:3.13.9-slim-trixie AS build
RUN pip install --no-cache-dir uv==0.13.15
WORKDIR /src
# The dependencies come first, in a layer that a change to the source leaves alone. Nothing can write
# bytecode at run time, so it is compiled here.
COPY pyproject.toml deploy/constraints.txt ./
RUN uv venv /opt/framescale \
    && uv pip install --python /opt/framescale --compile-bytecode --only-binary :all: \
        --constraints constraints.txt --requirements pyproject.toml --extra cluster --extra fleet --extra s3
COPY README.md LICENSE ./
COPY proto proto
COPY engine engine
COPY server server
COPY client client
# Then compile the usual loops for this machine's instruction set. Docker copies them into a new volume.
RUN uv pip install --python /opt/framescale --compile-bytecode --no-deps . \
    && FRAMESCALE_CACHE_DIR=/data/cache /opt/framescale/bin/python -c "from framescale import media; media.warm_up()"

FROM python:3.13.9-slim-trixie
COPY --from=build /opt/framescale /opt/framescale
COPY --from=build --chown=10001:10001 /data /data
# OpenBLAS would start a thread for each of the host's cores, whatever the container's quota.
ENV PATH=/opt/framescale/bin:$PATH \
    FRAMESCALE_LISTEN=0.0.0.0:50051 \
    FRAMESCALE_DATA_DIR=/data/jobs \
    FRAMESCALE_CACHE_DIR=/data/cache \
    OPENBLAS_NUM_THREADS=1
USER 10001:10001
VOLUME /data
EXPOSE 50051
HEALTHCHECK --interval=10s --timeout=10s --start-period=2m CMD ["framescale", "health"]
ENTRYPOINT ["framescale"]
CMD ["serve"]
