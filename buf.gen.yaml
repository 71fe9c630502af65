version: v2
managed:
  enabled: true
  override:
    - file_option: go_package_prefix
      value: github.com/grantlog/grantlog/proto
plugins:
  - local: .bin/protoc-gen-go
    out: proto
    opt: [paths=source_relative]
  - local: .bin/protoc-gen-connect-go
    out: proto
    opt: [paths=source_relative, simple]
