# Paths start at the repository's root, where `npm run generate` runs buf.
version: v2
clean: true
inputs:
  - directory: proto
    paths: [proto/syncgate/v1/device.proto, proto/syncgate/v1/sync.proto]
plugins:
  - local: clients/typescript/node_modules/.bin/protoc-gen-es
    out: clients/typescript/src/gen
    opt: [target=ts, import_extension=js]
