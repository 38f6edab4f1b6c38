package transport

import (
	"crypto/sha256"
	"encoding/hex"
)

// Fingerprint returns a hash of the whole address. Unlike [Address.String], it
// tells apart addresses that differ only in their credentials or path.
func (a Address) Fingerprint() string {
	sum := sha256.Sum256([]byte(a.scheme + " " + a.url()))
	return hex.EncodeToString(sum[:])
}
