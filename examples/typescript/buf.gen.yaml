version: v2
clean: true
plugins:
  - local: node_modules/.bin/protoc-gen-es
    out: examples/typescript/src/gen
    opt: [target=ts, import_extension=js, json_types=true]
