# Sourced by the other scripts. `setup EXTRAS [PACKAGE...]` makes .venv hold those, and puts it on PATH.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=${PPSO_VENV:-$root/.venv}

setup() {
    local extras=$1 stamp
    shift
    stamp=$venv/.ready-$({ echo "$root $extras $*"; cat "$root/pyproject.toml"; } | cksum | cut -d' ' -f1)
    if [ ! -e "$stamp" ]; then
        if ! python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
            echo "ppso_mpi needs python3 to be 3.11 or later." >&2
            exit 1
        fi
        echo "Setting up $venv (once) ..." >&2
        [ -x "$venv/bin/pip" ] || python3 -m venv "$venv"
        "$venv/bin/pip" install --quiet --editable "$root[$extras]" "$@" >&2
        touch "$stamp"
    fi
    export PATH=$venv/bin:$PATH
}

cores() { getconf _NPROCESSORS_ONLN; }
