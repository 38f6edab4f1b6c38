package protocol

import (
	"net/http"
	"sync"
	"time"
)

// getRetryInterval is how long GET is left alone after it fared no better than POST.
const getRetryInterval = 10 * time.Second

// A methodChoice remembers whether a server is asked with POST or GET. POST comes
// first, as it keeps names out of the access logs and caches on the way.
type methodChoice struct {
	mu      sync.Mutex
	get     bool
	proven  bool      // the method in use has brought an answer
	nextGET time.Time // until then, only a clear refusal of POST leads to GET
}

func (m *methodChoice) useGET() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.get
}

// worked notes that a request was answered.
func (m *methodChoice) worked(get bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.proven = m.proven || get == m.get
}

// failed notes that a request got an error status, and reports whether the query
// should go again, with the other method.
func (m *methodChoice) failed(get bool, status int) (again bool) {
	var certain bool
	switch status {
	case http.StatusMethodNotAllowed, http.StatusNotImplemented:
		certain = true
	case http.StatusBadRequest, http.StatusForbidden, http.StatusNotFound,
		http.StatusLengthRequired, http.StatusUnsupportedMediaType:
		// Access rules and routers refuse a method with these too. They have other
		// causes, so they count only against a method that has never worked.
	default:
		return false
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	now := time.Now()
	switch {
	case get != m.get: // another query has already made the change
		return true
	case !certain && (m.proven || now.Before(m.nextGET) && !get):
		return false
	case get && !m.proven:
		m.get, m.nextGET = false, now.Add(getRetryInterval)
		return false
	}
	m.get, m.proven = !get, false
	return true
}
