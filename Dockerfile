FROM python:3.13-slim

# Packages that every client should have already: docker compose build --build-arg PACKAGES="scipy pandas"
ARG PACKAGES=""
RUN --mount=type=bind,target=/source,rw \
    pip install --no-cache-dir "/source[plots]" ${PACKAGES} \
    && useradd --uid 1000 paretolab \
    && install -d -m 1777 /token /pcs-token /runs

USER paretolab
# Writable whichever user id the container is given.
ENV HOME=/tmp
WORKDIR /tmp
CMD ["paretolab", "--help"]
