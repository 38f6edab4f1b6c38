package h2

import (
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"
	"golang.org/x/net/http2/hpack"

	"github.com/dnsrelay/dnsrelay/transport/internal/exchange"
)

var (
	// ErrBodyTooLarge is the error for a body over [MaxBodyBytes].
	ErrBodyTooLarge = exchange.BadReply(errors.New("the response is over 64 KiB, too large for DNS"))

	errHeaderTooLarge = exchange.BadReply(errors.New("the response's header is over 32 KiB"))
	errBodyStalled    = exchange.BadReply(errors.New("the response's body has stalled"))
	errMalformed      = exchange.BadReply(errors.New("the HTTP/2 response is malformed"))
)

// malformed returns the error for a response that breaks RFC 9113, section 8.1.1.
func malformed(what string) error { return fmt.Errorf("%w: %s", errMalformed, what) }

// A Response has the first value of each header field that DoH reads.
type Response struct {
	Status                             int // 0 until the final header has arrived
	ContentType, Age, RetryAfter, Date string
	Body                               []byte
}

// A headerBlock gathers the fields of a header, an interim response or trailers.
type headerBlock struct {
	Response
	declared   int64 // the content-length, or -1
	endsStream bool

	compressed, size int
	sawRegular       bool
	err              error // the first fault
}

func (h *headerBlock) add(f hpack.HeaderField) {
	if h.err != nil {
		return
	}
	switch h.size += int(f.Size()); {
	case h.size > MaxHeaderBytes:
		h.err = errHeaderTooLarge
	case f.IsPseudo():
		h.err = h.addPseudo(f)
	default:
		h.err = h.addRegular(f)
	}
}

func (h *headerBlock) addPseudo(f hpack.HeaderField) error {
	if f.Name != ":status" || h.Status != 0 || h.sawRegular {
		return malformed("a pseudo-header is out of place")
	}
	status, err := strconv.Atoi(f.Value)
	if err != nil || len(f.Value) != 3 || status < http.StatusContinue || status == http.StatusSwitchingProtocols {
		return malformed("its status is invalid")
	}
	h.Status = status
	return nil
}

func (h *headerBlock) addRegular(f hpack.HeaderField) error {
	h.sawRegular = true
	if !httpguts.ValidHeaderFieldName(f.Name) || strings.ToLower(f.Name) != f.Name || !httpguts.ValidHeaderFieldValue(f.Value) {
		return malformed("a header field is invalid")
	}
	var kept *string
	switch f.Name {
	case "content-type":
		kept = &h.ContentType
	case "age":
		kept = &h.Age
	case "retry-after":
		kept = &h.RetryAfter
	case "date":
		kept = &h.Date
	case "content-length":
		n, err := strconv.ParseUint(f.Value, 10, 63)
		if err != nil || h.declared >= 0 && h.declared != int64(n) {
			return malformed("its content-length is invalid")
		}
		h.declared = int64(n)
	}
	if kept != nil && *kept == "" {
		*kept = f.Value
	}
	return nil
}

// takeHeader adds a whole block to the response.
func (s *stream) takeHeader(h *headerBlock) error {
	switch {
	case h.err != nil:
		return h.err
	case s.response.Status != 0: // trailers, which DoH has no use for
		if h.Status != 0 || !h.endsStream {
			return malformed("it has a second header")
		}
	case h.Status == 0:
		return malformed("it has no status")
	case h.Status < http.StatusOK:
		if h.endsStream {
			return malformed("it ends after an interim status")
		}
	default:
		s.response, s.declared = h.Response, h.declared
		if h.Status == http.StatusNoContent || h.Status == http.StatusNotModified {
			s.declared = 0 // whatever the header says
		}
		if s.declared > MaxBodyBytes {
			return ErrBodyTooLarge
		}
	}
	return nil
}

func (s *stream) takeData(data []byte) error {
	switch {
	case s.response.Status == 0:
		return malformed("its body precedes its header")
	case len(s.response.Body)+len(data) > MaxBodyBytes:
		return ErrBodyTooLarge
	}
	s.response.Body = append(s.response.Body, data...)
	return nil
}

// checkLength is called once the response has ended.
func (s *stream) checkLength() error {
	if s.declared >= 0 && s.declared != int64(len(s.response.Body)) {
		return malformed("its body differs from its content-length")
	}
	return nil
}
