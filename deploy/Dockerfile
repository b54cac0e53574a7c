# Built from the repository's root: docker build -f deploy/Dockerfile .
FROM python:3.11.14-slim-bookworm AS base
ENV PATH=/opt/packtwin/bin:$PATH

FROM base AS build
COPY . /source
RUN python -m venv /opt/packtwin \
    && /opt/packtwin/bin/pip install --no-cache-dir --constraint /source/constraints.txt /source

FROM base
COPY --from=build /opt/packtwin /opt/packtwin
RUN useradd --no-log-init --uid 10001 --user-group --home-dir /var/lib/packtwin --no-create-home packtwin \
    && install -d -o packtwin -g packtwin -m 700 /var/lib/packtwin /var/cache/packtwin
USER 10001:10001
ENV PACKTWIN_DATA_DIR=/var/lib/packtwin \
    NUMBA_CACHE_DIR=/var/cache/packtwin \
    PYTHONUNBUFFERED=1

# This fills Numba's cache, so that a new container need not compile the cell model.
RUN python -c "from twin.forecast.warmup import warm_up; warm_up()"

WORKDIR /var/lib/packtwin
EXPOSE 8080
ENTRYPOINT ["packtwin"]
CMD ["serve"]
