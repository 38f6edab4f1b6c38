FROM --platform=$BUILDPLATFORM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
# Without VERSION, the go command makes one from the commit.
ARG TARGETOS TARGETARCH TARGETVARIANT VERSION
RUN if [ "$TARGETARCH" = arm ]; then export GOARM="${TARGETVARIANT#v}"; fi && \
    CGO_ENABLED=0 GOOS=$TARGETOS GOARCH=$TARGETARCH \
    go build -trimpath -ldflags "-s -w -X main.version=$VERSION" -o /image/usr/bin/dnsrelay ./cmd/dnsrelay && \
    install -d -m 1777 /image/tmp && \
    install -D -m 644 LICENSE /image/usr/share/doc/dnsrelay/copyright && \
    mkdir /state

# The binary is static and has root certificates built in.
FROM scratch
COPY --from=build /image/ /
COPY --from=build --chown=65532:65532 /state /var/lib/dnsrelay
USER 65532:65532
# Nothing outside can reach the container's loopback, which is the default.
ENV DNSRELAY_LISTEN=:53
EXPOSE 53/udp 53/tcp
ENTRYPOINT ["/usr/bin/dnsrelay"]
CMD ["serve"]
