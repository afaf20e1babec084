package merge

import (
	"math/big"
	"strconv"

	"github.com/syncgate/syncgate/pgapply/internal/codec"
)

// maxCounterDigits is how many digits a counter may have before its point, and how many after it. Without a limit,
// "1e999999" would cost far more than its length.
const maxCounterDigits = 1000

// Counter returns current + (edited - base), exactly. All are decimal numbers, and the result has as many decimals as the
// one with the most.
func Counter(base, current, edited string) (string, error) {
	var numbers [3]big.Rat
	decimals := 0
	for i, text := range []string{base, current, edited} {
		parts := codec.DecimalForm.FindStringSubmatch(text)
		if parts == nil {
			return "", ErrNotOfKind
		}
		exponent, _ := strconv.Atoi(parts[4])
		decimals = max(decimals, len(parts[3])-exponent)
		if len(parts[2])+exponent > maxCounterDigits || decimals > maxCounterDigits {
			return "", ErrNotOfKind
		}
		if _, isNumber := numbers[i].SetString(text); !isNumber {
			return "", ErrNotOfKind
		}
	}
	change := new(big.Rat).Sub(&numbers[2], &numbers[0])
	return change.Add(change, &numbers[1]).FloatString(decimals), nil
}
