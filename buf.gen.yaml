version: v2
clean: true
managed:
  enabled: true
  override:
    - file_option: go_package_prefix
      value: github.com/syncgate/syncgate/gen
plugins:
  - local: [go, tool, -modfile=internal/tools/pinned/go.mod, protoc-gen-go]
    out: gen
    opt: paths=source_relative
  - local: [go, tool, -modfile=internal/tools/pinned/go.mod, protoc-gen-connect-go]
    out: gen
    opt: paths=source_relative
