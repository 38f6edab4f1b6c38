package config

import (
	"fmt"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
)

// Suggest returns `; did you mean "x"?` for the valid word nearest to a wrong
// one, or nothing if none is near.
func Suggest(word string, valid []string) string {
	if near := nearest(word, valid); near != "" {
		return fmt.Sprintf("; did you mean %q?", near)
	}
	return ""
}

// risky are the settings that weaken the relay. Only a slip in their whole name leads to them.
var risky = []string{"source-port", "dnssec-insecure", "trusted-proxy"}

func nearest(word string, valid []string) string {
	const longestTypo = 64
	word = bare(word)
	if word == "" || len(word) > longestTypo {
		return ""
	}
	best, bestDistance := "", longestTypo
	for _, candidate := range valid {
		name := bare(candidate)
		distance := levenshtein.ComputeDistance(word, name)
		overlaps := min(len(word), len(name)) >= 3 && (strings.HasPrefix(name, word) || strings.HasPrefix(word, name))
		if (overlaps && !slices.Contains(risky, candidate) || isMisspelling(word, name)) && distance < bestDistance {
			best, bestDistance = candidate, distance
		}
	}
	return best
}

// isMisspelling allows one wrong letter or a swap, and two wrong letters in a long word that
// starts right. With more, "start" would lead to "status", and "unblock" to "block".
func isMisspelling(word, valid string) bool {
	const long = 6
	word, valid = bare(word), bare(valid)
	switch distance := levenshtein.ComputeDistance(word, valid); {
	case distance > min(2, len(word)/2):
		return false
	case distance < 2:
		return true
	}
	letters := func(s string) []byte { return slices.Sorted(slices.Values([]byte(s))) }
	return slices.Equal(letters(word), letters(valid)) || len(word) >= long && word[0] == valid[0]
}

// bare drops what differs between cache-size, CACHE_SIZE and cacheSize.
func bare(word string) string {
	return strings.NewReplacer("-", "", "_", "", ".", "", " ", "").Replace(strings.ToLower(word))
}
