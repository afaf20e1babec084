version: "2"

linters:
  default: standard
  enable:
    - bidichk
    - bodyclose
    - copyloopvar
    - durationcheck
    - errname
    - errorlint
    - gocheckcompilerdirectives
    - gocritic
    - godox
    - intrange
    - makezero
    - misspell
    - nilerr
    - nolintlint
    - reassign
    - revive
    - sloglint
    - unconvert
    - usestdlibvars
    - wastedassign
  settings:
    errcheck:
      # Closing these loses nothing: what mattered was committed or read before.
      exclude-functions:
        - (*github.com/jackc/pgx/v5.Conn).Close
        - (*os.Root).Close
        - (io.ReadCloser).Close
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets:
      - std-error-handling
    rules:
      # Release 2.12 does not see a method that is called only through a generic interface.
      - path: internal/private/private.go
        linters: [unused]

formatters:
  enable:
    - gofmt
    - goimports
  settings:
    goimports:
      local-prefixes:
        - github.com/syncgate/syncgate

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
