package roots

import (
	"crypto/x509"
	"testing"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

func TestBuiltInRootsStandInOnlyForMissingOnes(t *testing.T) {
	for _, system := range []*x509.CertPool{nil, x509.NewCertPool()} {
		if orBuiltIn(system).Equal(x509.NewCertPool()) {
			t.Error("no built-in roots on a system without any")
		}
	}
	if !orBuiltIn(dnstest.DefaultCA().Pool()).Equal(dnstest.DefaultCA().Pool()) {
		t.Error("roots were added to the system's")
	}
}

func TestExtraRootsAreNotShared(t *testing.T) {
	if Trusted(dnstest.Roots()).Equal(Trusted(nil)) {
		t.Error("the extra root is missing, or has stayed")
	}
}
