# docker build -t tenantwatch:0.1.0 .
# docker build -t tenantwatch:0.1.0-tlc --target tlc .

FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
# Linked statically, so that the image needs no other file to run it.
RUN target="$(rustc --print host-tuple)" \
    && RUSTFLAGS="-C target-feature=+crt-static -C strip=symbols" \
       cargo build --locked --release --target "$target" --package tenantwatch --bin tenantwatch \
    && mv "target/$target/release/tenantwatch" /tenantwatch

FROM maven:3.9-eclipse-temurin-17 AS jar
WORKDIR /jar
RUN mvn -q -B dependency:copy -Dartifact=de.hhu.stups:tlatools:1.1.0 -DoutputDirectory=.

FROM eclipse-temurin:17-jre AS tlc
COPY --from=jar /jar/tlatools-1.1.0.jar /usr/share/java/tla2tools.jar
COPY --from=build /tenantwatch /usr/local/bin/tenantwatch
ENV TLA2TOOLS_JAR=/usr/share/java/tla2tools.jar
USER 65532:65532
ENTRYPOINT ["tenantwatch"]

FROM scratch AS native
# For a NATS server of your own whose certificate is from a public CA.
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /tenantwatch /usr/local/bin/tenantwatch
ENV PATH=/usr/local/bin
USER 65532:65532
ENTRYPOINT ["tenantwatch"]
