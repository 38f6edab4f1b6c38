package main

import (
	"bufio"
	"cmp"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
)

// listedName returns the same name for the same i, and another for any other.
// Names average 20 characters, and a third are below a registered domain.
func listedName(i int) string {
	tlds := [...]string{"com", "com", "com", "com", "net", "org", "xyz", "ru", "de", "co.uk"}
	hosts := [...]string{"www.", "ads.", "metrics.", "", "", "", "", "", ""}
	r := rand.New(rand.NewPCG(1, uint64(i)))
	word := make([]byte, 3+r.IntN(12))
	for j := range word {
		word[j] = byte('a' + r.IntN(26))
	}
	return hosts[r.IntN(len(hosts))] + string(word) + "-" + strconv.FormatInt(int64(i), 36) + "." + tlds[r.IntN(len(tlds))]
}

// writeNames writes the nth run of count names as an Adblock list, and returns its path.
func writeNames(dir string, n, count int) (string, error) {
	file, err := os.Create(filepath.Join(dir, fmt.Sprintf("names-%d.txt", n)))
	if err != nil {
		return "", err
	}
	w := bufio.NewWriter(file)
	for i := range count {
		fmt.Fprintf(w, "||%s^\n", listedName(n*count+i))
	}
	return file.Name(), cmp.Or(w.Flush(), file.Close())
}

// writePatterns writes a few hundred globs and regexes, and returns their path.
func writePatterns(dir string) (string, error) {
	text := []byte("/^[a-z]{12,16}$/\n/^[0-9a-f]{32}\\.[a-z]+$/\n")
	for i := range 150 {
		text = fmt.Appendf(text, "||ad%[1]d-*.com^\n|*track%[1]d*^\n/(^|\\.)stats?%[1]d[a-z]*\\.net$/\n", i)
	}
	path := filepath.Join(dir, "patterns.txt")
	return path, os.WriteFile(path, text, 0o600)
}
