package admin

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

// readParams gathers the parameters of the URL and the body. It refuses unknown
// ones: a flush with a misspelled name would otherwise empty the whole cache.
func readParams(w http.ResponseWriter, r *http.Request, known []string) (url.Values, error) {
	params, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, fmt.Errorf("bad query string: %w", err)
	}
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxBodyBytes))
	if err != nil {
		return nil, fmt.Errorf("cannot read the body, which may have up to 8 KiB: %w", err)
	}
	more, err := parseBody(bytes.TrimSpace(body), r.Header.Get("Content-Type"))
	if err != nil {
		return nil, err
	}
	for name, values := range more {
		params[name] = append(params[name], values...)
	}
	for name, values := range params {
		if !slices.Contains(known, name) {
			return nil, fmt.Errorf("%s %.40q; this takes %s", unknownParameter, name, cmp.Or(strings.Join(known, ", "), "none"))
		}
		if len(values) > 1 {
			return nil, fmt.Errorf("%s is given more than once", name)
		}
	}
	return params, nil
}

// parseBody reads a form or a JSON object. A body that starts with a brace is JSON
// whatever its content type, since curl -d labels everything as a form.
func parseBody(body []byte, contentType string) (url.Values, error) {
	switch {
	case len(body) == 0:
		return nil, nil
	case strings.HasPrefix(contentType, "multipart/"):
		return nil, errors.New("the body must be JSON or a URL-encoded form, not multipart")
	case body[0] != '{' && !strings.HasPrefix(contentType, "application/json"):
		form, err := url.ParseQuery(string(body))
		if err != nil {
			return nil, fmt.Errorf("bad form: %w", err)
		}
		return form, nil
	}
	var fields map[string]string
	if err := json.Unmarshal(body, &fields); err != nil {
		return nil, errors.New(`the body is not a JSON object of strings, such as {"duration": "5m"}`)
	}
	form := url.Values{}
	for name, value := range fields {
		form.Set(name, value)
	}
	return form, nil
}
