package config

import (
	"fmt"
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
		overlaps := min(len(word), len(name)) >= 3 && (strings.Contains(name, word) || strings.HasPrefix(word, name))
		if (overlaps || isMisspelling(word, name)) && distance < bestDistance {
			best, bestDistance = candidate, distance
		}
	}
	return best
}

func isMisspelling(word, valid string) bool {
	word, valid = bare(word), bare(valid)
	return levenshtein.ComputeDistance(word, valid) <= min(2, len(word)/2)
}

// bare drops what differs between cache-size, CACHE_SIZE and cacheSize.
func bare(word string) string {
	return strings.NewReplacer("-", "", "_", "", ".", "", " ", "").Replace(strings.ToLower(word))
}
