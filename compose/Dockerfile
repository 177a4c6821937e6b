# One image for every role and the broker. The build context is the repository's root.
ARG BASE_IMAGE=debian:bookworm-slim

FROM ${BASE_IMAGE} AS system
# The offline stand-in (compose/offline-base) already has what apt would install.
RUN command -v python3 && command -v mosquitto || { \
        apt-get update \
        && apt-get install -y --no-install-recommends ca-certificates mosquitto python3 \
        && apt-get clean && rm -rf /var/lib/apt/lists/*; }

FROM system AS packages
RUN python3 -m pip --version || { \
        apt-get update && apt-get install -y --no-install-recommends python3-pip; }
ENV PIP_NO_CACHE_DIR=1 PIP_ROOT_USER_ACTION=ignore
WORKDIR /source
COPY constraints.txt compose/requirements.txt ./
RUN python3 -m pip install --quiet --target /packages -c constraints.txt -r requirements.txt \
    && find /packages -name tests -type d -prune -exec rm -r {} +
COPY . .
RUN python3 -m pip install --quiet --target /own --no-deps . \
    && cp compose/entry.py compose/mosquitto.conf /own \
    && chmod -R a+rX /own

FROM system
COPY --from=packages /packages /opt/packages
COPY --from=packages /own /opt/relaysplit
ENV PYTHONPATH=/opt/relaysplit:/opt/packages PYTHONUNBUFFERED=1
# A new volume mounted here takes this owner.
RUN install -d -o 10001 -g 10001 /results
USER 10001:10001
ENTRYPOINT ["python3", "/opt/relaysplit/entry.py"]
CMD ["--help"]
