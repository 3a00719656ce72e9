#!/bin/bash
# Lints the scripts that are listed here.
# needs: shellcheck
set -euo pipefail
cd "$(dirname "$0")"

shellcheck exits.bash bad-sectors.sh dumps.sh drives.sh hosts.sh shellcheck.sh
shellcheck --external-sources packages.bash cross.bash targets.sh inspect-page.sh ../wine.sh --source-path=SCRIPTDIR
