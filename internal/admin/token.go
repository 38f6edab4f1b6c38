package admin

import (
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"net/http"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/netx/smallfile"
)

const maxTokenFile = 4 << 10

// ReadToken returns the one line of a token file, which may have a byte-order
// mark, be in UTF-16 and have space around it. Errors hold none of its text.
func ReadToken(path string) (string, error) {
	data, err := smallfile.Head(path, maxTokenFile+1)
	if err != nil {
		return "", fmt.Errorf("--admin-token-file: %w", err)
	}
	text, _, err := transform.String(unicode.BOMOverride(unicode.UTF8.NewDecoder()), string(data))
	token := strings.TrimSpace(text)
	var fault string
	switch {
	case len(data) > maxTokenFile:
		fault = "is larger than 4 KiB, the limit of a token file"
	case token == "":
		fault = "is empty; fill it with a secret, such as the output of `openssl rand -hex 32`"
	case strings.ContainsAny(token, "\r\n"):
		fault = "has more than one line; it must hold the token alone"
	case err != nil || strings.ContainsFunc(token, func(r rune) bool { return r < ' ' || r > '~' }):
		fault = "holds characters other than printable ASCII, which a browser cannot send"
	default:
		return token, nil
	}
	return "", fmt.Errorf("--admin-token-file: %s %s", path, fault)
}

// hasBearerToken reports whether r has token in its Authorization header.
func hasBearerToken(r *http.Request, token string) bool {
	scheme, given, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	return isToken(given, token) && strings.EqualFold(scheme, "Bearer")
}

// isToken compares hashes in constant time, so that timing reveals neither the token nor its length.
func isToken(given, token string) bool {
	got, want := sha256.Sum256([]byte(strings.TrimSpace(given))), sha256.Sum256([]byte(token))
	return subtle.ConstantTimeCompare(got[:], want[:]) == 1
}

// TokenFor returns the token in file, if one is named, for a relay that listens
// at addr. It refuses an address that needs a token and has none.
func TokenFor(addr api.Address, file string) (token string, err error) {
	if addr.IsZero() {
		return "", nil
	}
	if file != "" {
		if token, err = ReadToken(file); err != nil {
			return "", err
		}
	}
	return token, addr.CheckListen(token)
}
