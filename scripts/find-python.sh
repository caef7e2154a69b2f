#!/bin/sh
# Print the path of a Python of one of the given versions, such as: find-python.sh 3.12 3.13
for version in "$@"; do
    for candidate in "python$version" python3 python "${PYENV_ROOT:-$HOME/.pyenv}/versions/$version".*/bin/python; do
        "$candidate" -c "
import ensurepip, sys
assert '%d.%d' % sys.version_info[:2] == '$version'
print(sys.executable)" 2>/dev/null && exit 0
    done
done
exit 1
