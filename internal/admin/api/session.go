package api

// A Session says whether the request's cookie, or the one in the response, stands for the token.
type Session struct {
	SignedIn bool `json:"signed_in"`
}
