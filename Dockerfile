# One image for the operator, the agent and the command line: docker build -t quietnode:VERSION .
# The chart asks for the VERSION that package.json gives.

# Both tags move. For a build that can be repeated, pass each as NAME@sha256:DIGEST: see docs/start/installing.md.
# Needs Node, npm and a C compiler. Its Node is the one that ships.
ARG BUILD_IMAGE=docker.io/library/node:24-bookworm
# Needs glibc and libstdc++, no older than those of BUILD_IMAGE, and a user 65532 with a home.
ARG RUNTIME_IMAGE=gcr.io/distroless/cc-debian13

FROM ${BUILD_IMAGE} AS build
WORKDIR /src
COPY package.json package-lock.json ./
RUN npm ci --include=dev --ignore-scripts --no-audit --no-fund
COPY . .
RUN npm run build
# The interpreter is named in full, because some callers start hwlatdetect with an empty environment.
RUN set -eu; \
    app=/image/opt/quietnode; \
    mkdir -p /image/usr/bin $app; \
    cp -L "$(command -v node)" /image/usr/bin/node; \
    cp -r --parents LICENSE package.json dist definitions examples/machines/xeon.json \
      node_modules/koffi/LICENSE.txt node_modules/koffi/package.json node_modules/koffi/index.* \
      node_modules/koffi/src/koffi/index.* node_modules/koffi/src/koffi/src/*js \
      node_modules/@koromix/koffi-linux-x64 $app; \
    rm -r $app/dist/.built $app/node_modules/@koromix/koffi-linux-x64/musl_x64; \
    sed -i '1s|^#!.*|#!/usr/bin/node|' $app/dist/quietnode.js; \
    ln -s /opt/quietnode/dist/quietnode.js /image/usr/bin/quietnode; \
    ln -s /opt/quietnode/dist/quietnode.js /image/usr/bin/hwlatdetect; \
    ln -s /opt/quietnode/dist/quietnode.js /image/usr/bin/x86a_read; \
    ln -s /opt/quietnode/dist/quietnode.js /image/usr/bin/x86a_write; \
    chmod -R a+rX,go-w /image

FROM ${RUNTIME_IMAGE}
LABEL org.opencontainers.image.title=quietnode \
      org.opencontainers.image.description="CPU and PCIe tuning, and latency scans, for bare-metal Kubernetes nodes" \
      org.opencontainers.image.licenses=Apache-2.0
COPY --from=build /image/ /
# Where a user other than root keeps its state, whatever its id.
ENV XDG_STATE_HOME=/tmp
# A number, or the kubelet cannot check the chart's runAsNonRoot.
USER 65532:65532
ENTRYPOINT ["/usr/bin/quietnode"]
