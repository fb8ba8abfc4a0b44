# Appends its arguments to $CALLS. From call number $HANG_AT on, it hangs.
echo "$@" >> "$CALLS"
[ "$(wc -l < "$CALLS")" -lt "${HANG_AT:-1000000}" ] || sleep 600
sleep "${NAP:-0}"
awk -v height="$1" -v rate="$2" 'BEGIN {
    if (rate > 1.7) { print "diverged" > "/dev/stderr"; exit 3 }
    for (t = 0; t < 12; t++) printf "%d %.9g\n", t, height * exp(-rate * t) > "levels.out"
    printf "cost = %.9g\nlife = %.9g\n", height * height + rate, height / (0.1 + rate)
}'
