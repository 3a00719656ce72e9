#!/bin/bash
# Lints the scripts that are listed here.
# needs: shellcheck
set -euo pipefail
cd "$(dirname "$0")"

shellcheck c-library.sh python.sh exits.bash bad-sectors.sh dumps.sh drives.sh hosts.sh shellcheck.sh
shellcheck c-library.sh python.sh --external-sources packages.bash cross.bash targets.sh inspect-page.sh ../wine.sh --source-path=SCRIPTDIR
