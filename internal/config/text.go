package config

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	textunicode "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/dnsrelay/dnsrelay/internal/netx/smallfile"
)

const maxFileSize = 1 << 20

// layoutSpace matches the start of a line up to its value, where editors and
// web pages put tabs and no-break spaces that YAML does not take for spaces.
var layoutSpace = regexp.MustCompile(`(?m)^[\t\p{Zs}-]*([\w-]+[\t\p{Zs}]*:[\t\p{Zs}]*)?`)

// ReadText returns a file as the YAML parser needs it, however it was saved.
// Lines keep their numbers. Bytes that are not text become U+FFFD, which is
// harmless in a comment.
func ReadText(path string) (string, error) {
	data, err := smallfile.Head(path, maxFileSize+1)
	if err != nil {
		return "", err
	}
	if len(data) > maxFileSize {
		return "", fmt.Errorf("%s is larger than 1 MiB, the limit of a config file", path)
	}
	return decodeText(path, data)
}

func decodeText(path string, data []byte) (string, error) {
	data, _, err := transform.Bytes(textunicode.BOMOverride(guessEncoding(data).NewDecoder()), data)
	text := string(data)
	if err != nil || strings.Contains(text, "\x00") {
		return "", errors.New(path + " is not text in UTF-8 or UTF-16")
	}
	text = strings.NewReplacer("\r\n", "\n", "\r", "\n", "\ufeff", "", "\u200b", "", "\x1a", "").Replace(text)
	text = strings.Map(func(r rune) rune {
		if unicode.IsControl(r) && r != '\n' && r != '\t' {
			return utf8.RuneError
		}
		return r
	}, text)
	return layoutSpace.ReplaceAllStringFunc(text, plainSpaces), nil
}

// guessEncoding is for files without a byte-order mark, which start with ASCII.
func guessEncoding(data []byte) encoding.Encoding {
	switch {
	case len(data) >= 2 && data[0] == 0:
		return textunicode.UTF16(textunicode.BigEndian, textunicode.IgnoreBOM)
	case len(data) >= 2 && data[1] == 0:
		return textunicode.UTF16(textunicode.LittleEndian, textunicode.IgnoreBOM)
	}
	return textunicode.UTF8
}

// plainSpaces puts a tab stop at every second column, so that the keys of an
// entry line up under "- " when one more tab indents them.
func plainSpaces(text string) string {
	var plain []byte
	for _, r := range text {
		switch {
		case r == '\t' && len(plain)%2 == 0:
			plain = append(plain, "  "...)
		case unicode.IsSpace(r):
			plain = append(plain, ' ')
		default:
			plain = utf8.AppendRune(plain, r)
		}
	}
	return string(plain)
}
