# The image's entry point. With no arguments it serves. The defaults are variables, since a flag would override the
# user's variable, and are set only here, since every other command would read them too.
if [ $# -eq 0 ]; then
  export PINGMILL_STATE="${PINGMILL_STATE:-state}" PINGMILL_OUT="${PINGMILL_OUT:-out}" PINGMILL_HOST="${PINGMILL_HOST:-0.0.0.0}"
  set -- serve
fi
exec pingmill "$@"
