// Package random makes secrets, and the hashes under which they are stored.
package random

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"strconv"
)

// TokenLength is the length of what Token returns.
const TokenLength = 43

// Token returns 256 random bits as URL-safe text.
func Token() string {
	var b [32]byte
	rand.Read(b[:])
	return base64.RawURLEncoding.EncodeToString(b[:])
}

// Digest returns 128 bits of the SHA-256 of parts, as URL-safe text. It turns
// any text into a short store key that does not reveal it.
func Digest(parts ...string) string {
	input := make([]byte, 0, 1024) // most fit, and then it is not allocated
	for _, part := range parts {   // lengths keep ("ab", "c") apart from ("a", "bc")
		input = append(strconv.AppendInt(input, int64(len(part)), 10), ':')
		input = append(input, part...)
	}
	sum := sha256.Sum256(input)
	return base64.RawURLEncoding.EncodeToString(sum[:16])
}

// URLSafe reports whether s holds only the characters that Token and Digest use.
func URLSafe(s string) bool {
	for _, c := range []byte(s) {
		if letter := c | 0x20; (letter < 'a' || letter > 'z') && (c < '0' || c > '9') && c != '-' && c != '_' {
			return false
		}
	}
	return true
}
