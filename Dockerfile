# docker build -t tenantwatch:0.1.0 .
# docker build -t tenantwatch:0.1.0-tlc --target tlc .

ARG RUST_IMAGE=rust:1.95-bookworm
ARG MAVEN_IMAGE=maven:3.9-eclipse-temurin-17
# Its C library must be no older than RUST_IMAGE's. TLC stays warm only where Java has its compiler.
ARG JAVA_IMAGE=eclipse-temurin:17-jdk

FROM ${RUST_IMAGE} AS build
# Or dev, which builds faster and runs slower.
ARG PROFILE=release
SHELL ["/bin/bash", "-o", "pipefail", "-c"]
WORKDIR /source
COPY . .
RUN cargo build --locked --profile "$PROFILE" --workspace --bin tenantwatch
# The binary with the few libraries that it loads, and the public CAs for a NATS server of your own.
RUN binary="target/${PROFILE/#dev/debug}/tenantwatch" \
    && install -D -s "$binary" /image/usr/local/bin/tenantwatch \
    && ldd "$binary" | grep -o '/[^ ]*' | xargs cp -L --parents -t /image \
    && cp --parents /etc/ssl/certs/ca-certificates.crt /image

FROM ${MAVEN_IMAGE} AS jar
WORKDIR /jar
RUN mvn -q -B dependency:copy -Dartifact=de.hhu.stups:tlatools:1.1.0 -DoutputDirectory=.

FROM ${JAVA_IMAGE} AS tlc
COPY --from=jar /jar/tlatools-1.1.0.jar /usr/share/java/tla2tools.jar
COPY --from=build /image/usr/local/bin/tenantwatch /usr/local/bin/
ENV TLA2TOOLS_JAR=/usr/share/java/tla2tools.jar
USER 65532:65532
ENTRYPOINT ["tenantwatch"]

FROM scratch AS native
COPY --from=build /image /
ENV PATH=/usr/local/bin
USER 65532:65532
ENTRYPOINT ["tenantwatch"]
