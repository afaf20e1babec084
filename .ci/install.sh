# shellcheck shell=bash disable=SC2154
# Sourced by run, which sets $cache and $scratch. Each install_ function does nothing if the machine already has what it brings.

# The oldest that the tests run on, and the one to install in place of an older one.
oldest_node=22.16
new_node=24
oldest_postgres=15

has() { command -v "$1" >/dev/null; }

# at_least VERSION MINIMUM
at_least() { printf '%s\n' "$2" "$1" | sort --version-sort --check=quiet; }

as_root=()
((EUID == 0)) || as_root=(sudo)

apt_install() {
	if ! has apt-get; then
		echo "Without apt-get, install these yourself and run again: $*" >&2
		exit 1
	fi
	echo "Installing $*"
	"${as_root[@]}" apt-get update -qq
	"${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
		apt-get install -qq -y --no-install-recommends -o DPkg::Lock::Timeout=120 "$@" >/dev/null
}

# Go toolchains are published as modules, so even a distribution's old Go can fetch one and verify its checksum.
install_go() {
	local wanted found toolchain
	wanted=$(sed -n 's/^go //p' go.mod internal/tools/pinned/go.mod | sort --version-sort | tail -n 1)
	has go || apt_install golang-go ca-certificates
	found=$(cd / && go env GOVERSION)
	at_least "${found#go}" "$wanted" && return

	toolchain=golang.org/toolchain@v0.0.1-go$wanted.$(cd / && go env GOHOSTOS)-$(cd / && go env GOHOSTARCH)
	export GOROOT=$cache/go$wanted
	if [[ ! -d $GOROOT ]]; then
		echo "Installing Go $wanted"
		mkdir -p "$cache"
		rm -rf "$GOROOT.new"
		(cd / && GOROOT='' go mod download "$toolchain" && cp -R "$(GOROOT='' go env GOMODCACHE)/$toolchain" "$GOROOT.new")
		# A module's files are read-only, none is executable, and its inner go.mod files are renamed.
		chmod -R u+w "$GOROOT.new"
		chmod -R +x "$GOROOT.new/bin" "$GOROOT.new/pkg/tool"
		find "$GOROOT.new" -name _go.mod -execdir cp _go.mod go.mod ';'
		mv "$GOROOT.new" "$GOROOT"
	fi
	PATH=$GOROOT/bin:$PATH
}

has_postgres() {
	local server version
	for server in postgres /usr/lib/postgresql/*/bin/postgres; do
		version=$("$server" --version 2>/dev/null | cut -d ' ' -f 3) && at_least "$version" "$oldest_postgres" && return
	done
	return 1
}

install_system_packages() {
	local missing=()
	has_postgres || missing+=(postgresql)
	has curl || missing+=(curl)
	has sqlite3 || missing+=(sqlite3)
	has git || missing+=(git)
	has ps || missing+=(procps)
	has psql || missing+=(postgresql-client)
	has openssl || missing+=(openssl)
	has pgbouncer || [[ -x /usr/sbin/pgbouncer ]] || missing+=(pgbouncer)
	has nginx || [[ -x /usr/sbin/nginx ]] || missing+=(nginx-light)
	has chromium || missing+=(chromium)
	has firefox-esr || has firefox || missing+=(firefox-esr)
	has patchelf || missing+=(patchelf)
	has npm || missing+=(nodejs npm)
	if ((${#missing[@]})); then
		apt_install "${missing[@]}"
	elif has apt-get; then
		# Until it has its lists, apt cannot say which mirror is Debian's.
		"${as_root[@]}" apt-get update -qq
	fi
}

# A distribution's Node.js may be too old. npm's is a third party's copy, so it is for machines without micromamba.
install_node() {
	at_least "$(node --print process.versions.node)" "$oldest_node" && return
	local folder=$cache/node-$new_node programs
	if has micromamba; then programs=$folder/conda/bin; else programs=$folder/node_modules/.bin; fi
	if ! "$programs/node" --version >/dev/null 2>&1; then
		echo "Installing Node.js $new_node"
		rm -rf "$folder"
		if has micromamba; then
			micromamba create --quiet --yes --root-prefix "$scratch/conda" --prefix "$folder/conda" --always-copy \
				--override-channels --channel conda-forge "nodejs=$new_node"
		else
			npm install --prefix "$folder" --no-audit --no-fund "node@$new_node"
		fi
	fi
	PATH=$programs:$PATH
}
