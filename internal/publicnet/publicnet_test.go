package publicnet

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/internal/setting"
)

// These tests only judge addresses. Nothing is dialled.

func TestOnlyPublicAddressesArePublic(t *testing.T) {
	for want, texts := range map[bool]string{
		true: `1.0.0.1 9.255.255.255 11.0.0.0 100.63.255.255 100.128.0.0 172.15.255.255 172.32.0.0 198.20.0.0 223.255.255.255
			2600::1 2001:200::1 ::ffff:11.0.0.1 64:ff9b::11.0.0.1`,
		false: `0.0.0.0 0.1.2.3 10.0.0.1 100.64.0.0 100.127.255.255 127.0.0.1 127.9.9.9 169.254.0.1 169.254.255.255 172.16.0.0 172.31.255.255
			192.0.0.8 192.0.2.1 192.168.1.1 198.18.0.1 198.19.255.255 198.51.100.1 203.0.113.1 224.0.0.1 240.0.0.1 255.255.255.255
			:: ::1 ::10.0.0.1 ::ffff:10.0.0.1 ::ffff:127.0.0.1 64:ff9b::10.0.0.1 64:ff9b:1::1 100::1 2001::1 2001:db8::1 2002:a00:1::1
			3fff::1 fc00::1 fd00::1 fe80::1 fe80::1%eth0 2600::1%eth0 fec0::1 ff02::1`,
	} {
		for text := range strings.FieldsSeq(texts) {
			if public(netip.MustParseAddr(text)) != want {
				t.Errorf("public(%s) is %t", text, !want)
			}
		}
	}
	if public(netip.Addr{}) {
		t.Error("no address at all is public")
	}
}

func TestURLRule(t *testing.T) {
	for _, c := range []struct{ allow, good, bad string }{
		{"", "https://idp.test https://11.0.0.1:8443/x", "http://idp.test http://localhost https://10.0.0.1 https://[::1] https://[::ffff:10.0.0.1] ftp://idp.test javascript:x /x"},
		{"10.1.0.0/16", "https://10.1.2.3 https://[::ffff:10.1.2.3]", "https://10.2.0.1 http://10.1.2.3 http://localhost"},
		{"127.0.0.0/8", "http://localhost:1 http://127.0.0.1", "http://idp.test https://10.0.0.1 http://[::1]"},
	} {
		g := NewTransport(&setting.Problems{}, prefixes(strings.Fields(c.allow)...), nil, nil, 0)
		for want, urls := range map[bool]string{true: c.good, false: c.bad} {
			for url := range strings.FieldsSeq(urls) {
				if err := g.CheckURL(url); (err == nil) != want {
					t.Errorf("allowing %q, %s: %v", c.allow, url, err)
				}
			}
		}
	}
}
