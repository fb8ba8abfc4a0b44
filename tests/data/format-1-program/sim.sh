# Appends its input to $CALLS. It hangs on call number $HANG_AT.
cat "$1" >> "$CALLS"
[ "$(wc -l < "$CALLS")" -ne "${HANG_AT:-0}" ] || sleep 600
read -r a n < "$1"
[ "$n" -ne 0 ] || { echo "no layers" >&2; exit 3; }
awk -v a="$a" -v n="$n" '{ printf "load = %.9g\nmisfit = %.9g\n", a + n, (a - $1) ^ 2 + (n - $2) ^ 2 }' target.dat
