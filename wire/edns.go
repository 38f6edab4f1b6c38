package wire

import "strings"

const (
	optionPadding       = 12
	optionExtendedError = 15
)

// replyBlock is the size to whose multiples replies are padded (RFC 8467).
const replyBlock = 468

// maxErrorText keeps a failure, with the longest question, within 512 bytes.
const maxErrorText = 220

// An ErrorCode is the code of an Extended DNS Error (RFC 8914).
type ErrorCode uint16

// The codes that a forwarder gives.
const (
	ErrorOther        ErrorCode = 0
	ErrorStale        ErrorCode = 3
	ErrorBlocked      ErrorCode = 15
	ErrorProhibited   ErrorCode = 18
	ErrorNotSupported ErrorCode = 21
	ErrorUnreachable  ErrorCode = 22
	ErrorNetwork      ErrorCode = 23
)

// IsDNSSEC reports whether the code is one of a failed validation: 6 to 12.
func (c ErrorCode) IsDNSSEC() bool { return 6 <= c && c <= 12 }

// An ExtendedError tells a client why it got its reply (RFC 8914).
// The zero value says nothing, and is not sent.
type ExtendedError struct {
	Code ErrorCode
	Text string // cut to 220 bytes when sent
}

// size returns the size of e as an option.
func (e ExtendedError) size() int {
	if e == (ExtendedError{}) {
		return 0
	}
	return optionFixedSize + 2 + len(e.Text)
}

// shortened returns e with its text within the limit, and still UTF-8.
func (e ExtendedError) shortened() ExtendedError {
	if len(e.Text) > maxErrorText {
		e.Text = strings.ToValidUTF8(e.Text[:maxErrorText], "")
	}
	return e
}

func (e ExtendedError) append(dst []byte) []byte {
	if e.size() == 0 {
		return dst
	}
	dst = be.AppendUint16(dst, optionExtendedError)
	dst = be.AppendUint16(dst, uint16(e.size()-optionFixedSize))
	dst = be.AppendUint16(dst, uint16(e.Code))
	return append(dst, e.Text...)
}

// appendOPT appends an OPT record up to its options, which take optionsSize bytes.
func appendOPT(dst []byte, rcode Rcode, do bool, optionsSize int) []byte {
	const root, version = 0, 0
	dst = be.AppendUint16(append(dst, root), uint16(typeOPT))
	dst = be.AppendUint16(dst, UDPSize)
	dst = append(dst, byte(rcode>>4), version)
	dst = be.AppendUint16(dst, bitIf(do, flagDO))
	return be.AppendUint16(dst, uint16(optionsSize))
}

// cutOption splits the first option off the data of an OPT record.
func cutOption(options []byte) (code uint16, value, rest []byte, ok bool) {
	if len(options) < optionFixedSize {
		return 0, nil, nil, false
	}
	end := optionFixedSize + int(be.Uint16(options[2:]))
	if end > len(options) {
		return 0, nil, nil, false
	}
	return be.Uint16(options), options[optionFixedSize:end], options[end:], true
}
