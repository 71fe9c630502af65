FROM golang:1.26-alpine AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -o /grantlog ./cmd/grantlog

# The image has no Postgres, so give it GRANTLOG_POSTGRES.
FROM alpine:3.22
RUN adduser -D -u 10001 grantlog && install -d -o grantlog -m 700 /data
COPY --from=build /grantlog /usr/local/bin/grantlog
USER 10001
ENV GRANTLOG_DATA=/data GRANTLOG_LISTEN=0.0.0.0:8460
VOLUME /data
EXPOSE 8460
ENTRYPOINT ["grantlog"]
CMD ["serve"]
