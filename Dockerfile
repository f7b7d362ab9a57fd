# docker build -t tenantwatch:0.1.0 .
# docker build -t tenantwatch:0.1.0-tlc --target tlc .

FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --locked --release --workspace --bin tenantwatch
# The binary with the few libraries that it loads, and the public CAs for a NATS server of your own.
SHELL ["/bin/bash", "-o", "pipefail", "-c"]
RUN install -D -s target/release/tenantwatch /image/usr/local/bin/tenantwatch \
    && ldd target/release/tenantwatch | grep -o '/[^ ]*' | xargs cp -L --parents -t /image \
    && cp --parents /etc/ssl/certs/ca-certificates.crt /image

FROM maven:3.9-eclipse-temurin-17 AS jar
WORKDIR /jar
RUN mvn -q -B dependency:copy -Dartifact=de.hhu.stups:tlatools:1.1.0 -DoutputDirectory=.

FROM eclipse-temurin:17-jre AS tlc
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
