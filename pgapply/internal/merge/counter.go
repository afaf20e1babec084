package merge

import (
	"math/big"
	"regexp"
	"strconv"
)

// MaxCounterDigits is how many digits a counter may have before its point, and how many after it. Without a limit,
// "1e999999" would cost far more than its length.
const MaxCounterDigits = 1000

var decimal = regexp.MustCompile(`^[+-]?(\d*)\.?(\d*)(?:[eE]([+-]?\d{1,6}))?$`)

// Counter returns current + (edited - base), exactly. All are decimal numbers, and the result has as many decimals as the
// one with the most.
func Counter(base, current, edited string) (string, error) {
	var numbers [3]big.Rat
	decimals := 0
	for i, text := range []string{base, current, edited} {
		parts := decimal.FindStringSubmatch(text)
		if parts == nil {
			return "", ErrNotOfKind
		}
		exponent, _ := strconv.Atoi(parts[3])
		decimals = max(decimals, len(parts[2])-exponent)
		if len(parts[1])+exponent > MaxCounterDigits || decimals > MaxCounterDigits {
			return "", ErrNotOfKind
		}
		if _, isNumber := numbers[i].SetString(text); !isNumber {
			return "", ErrNotOfKind
		}
	}
	change := new(big.Rat).Sub(&numbers[2], &numbers[0])
	return change.Add(change, &numbers[1]).FloatString(decimals), nil
}
