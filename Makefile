# Every step of CI is a target here, and `make ci` runs them all.

BIN := $(CURDIR)/.bin
TEST_TIMEOUT ?= 30m

# Tracked and new Go files, but nothing that is ignored or deleted.
GO_FILES = $(wildcard $(shell git ls-files --cached --others --exclude-standard '*.go'))

.PHONY: build generate fmt fmt-check vet lint buf-lint generate-check test ci tools clean
.NOTPARALLEL:

build:
	go build -o bin/grantlog ./cmd/grantlog

ci: fmt-check buf-lint generate-check build vet lint test

generate: .bin/buf
	.bin/buf generate

fmt:
	@gofmt -l -w $(GO_FILES)

fmt-check:
	@unformatted=$$(gofmt -l $(GO_FILES)) || exit; \
	if [ -n "$$unformatted" ]; then \
		printf '%s\n' "$$unformatted" 'These files are not formatted; run make fmt.' >&2; exit 1; \
	fi

vet:
	go vet ./...

lint: .bin/golangci-lint
	.bin/golangci-lint run ./...

buf-lint: .bin/buf
	.bin/buf lint

# Regenerates into a copy that has no generated files, so that it also notices one whose source
# is gone, and leaves the work tree alone.
generate-check: .bin/buf
	@set -e; fresh=$$(mktemp -d); trap 'rm -rf "$$fresh"' EXIT; \
	cp -R proto "$$fresh/proto"; \
	find "$$fresh" \( -name '*.pb.go' -o -name '*.connect.go' \) -delete; \
	.bin/buf generate --output "$$fresh"; \
	diff -ru proto "$$fresh/proto" || { echo 'Generated code is not current; run make generate.' >&2; exit 1; }

test:
	go test -race -timeout $(TEST_TIMEOUT) ./...

tools: .bin/buf .bin/golangci-lint

# This also installs the two protoc plugins.
.bin/buf: tools/buf/go.mod tools/buf/go.sum
	GOBIN="$(BIN)" go -C tools/buf install tool
	@touch $@

.bin/golangci-lint: tools/lint/go.mod tools/lint/go.sum
	GOBIN="$(BIN)" go -C tools/lint install tool
	@touch $@

clean:
	rm -rf bin .bin
