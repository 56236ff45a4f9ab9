# Sourced by `run` and `test`. `prepare FOLDER PIP_ARGUMENT...` makes the virtual environment
# when it is missing, and installs again whenever pyproject.toml or the arguments change.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

prepare() {
    local folder=$root/$1 wanted
    shift
    wanted=$({ echo "$root $*"; cat "$root/pyproject.toml"; } | cksum)
    if [ "$(cat "$folder/installed" 2>/dev/null)" != "$wanted" ]; then
        local python=${PYTHON:-python3}
        if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
            echo "misnash needs Python 3.11 or later. Name one in PYTHON." >&2
            exit 2
        fi
        echo "Setting up $folder. This happens once." >&2
        [ -x "$folder/bin/pip" ] || "$python" -m venv "$folder"
        (cd "$root" && "$folder/bin/python" -m pip install --quiet --no-compile "$@") >&2
        # Python compiles the modules that are used, and keeps them unless it is told not to.
        if [ -n "${PYTHONDONTWRITEBYTECODE:-}" ]; then
            "$folder/bin/python" -W ignore -m compileall -qq -j 0 -x 'site-packages/.*/tests/' \
                "$folder/lib" || true
        fi
        echo "$wanted" > "$folder/installed"
    fi
    PATH=$folder/bin:$PATH
}
