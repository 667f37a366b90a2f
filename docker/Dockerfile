# Build from the root of the repository: make image
# BASE is any Debian-like image whose python3 is 3.11 or later and has venv.
ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /src

# The dependencies come first, so that a change to the code reuses their layer.
COPY pyproject.toml constraints.txt ./
RUN python3 -m venv /opt/streamscan \
    && python3 -c 'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")' > requirements.txt \
    && /opt/streamscan/bin/pip install -c constraints.txt -r requirements.txt

COPY README.md ./
COPY streamscan streamscan
COPY docker/streamscan /usr/local/bin/streamscan
RUN /opt/streamscan/bin/pip install --no-deps . \
    && NUMBA_CACHE_DIR=/opt/streamscan/kernels streamscan compile \
    && chmod -R a+rX /opt/streamscan/kernels \
    && cp -R streamscan/demo/maps /opt/streamscan/maps


FROM ${BASE}
LABEL org.opencontainers.image.title="streamscan" \
      org.opencontainers.image.description="Real-time outbreak detection"
COPY --from=build /opt/streamscan /opt/streamscan
COPY docker/streamscan /usr/local/bin/streamscan
# Group 0 may write as well, for platforms that choose the user id themselves.
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /tmp --shell /usr/sbin/nologin streamscan \
    && install -d -o 10001 -g 0 -m 0770 /var/lib/streamscan

ENV STREAMSCAN_CONFIG=/etc/streamscan/streamscan.toml \
    STREAMSCAN_STATE_DIR=/var/lib/streamscan \
    STREAMSCAN_WEB__HOST=0.0.0.0 \
    PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /var/lib/streamscan
VOLUME /var/lib/streamscan
EXPOSE 8080 2575
ENTRYPOINT ["streamscan"]
CMD ["run"]
