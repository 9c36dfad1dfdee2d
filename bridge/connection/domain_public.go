package connection

import (
	"slices"
	"strings"
)

// isPublicMail reports whether a domain is a well-known one at which anyone can get an
// address. Its holder could sign in as every user of the app who has one.
func isPublicMail(domain string) bool {
	name, ending, _ := strings.Cut(domain, ".")
	return slices.Contains(strings.Fields(publicMail), domain) ||
		slices.Contains(strings.Fields(publicMailNames), name) && isCountryEnding(ending)
}

// isCountryEnding accepts such endings as "com", "fr", "co.uk" and "com.br".
func isCountryEnding(ending string) bool {
	return ending == "com" || len(strings.TrimPrefix(strings.TrimPrefix(ending, "co."), "com.")) == 2
}

// publicMailNames have a domain in many countries.
const publicMailNames = "aol gmx hotmail outlook yahoo yandex"

const publicMail = `
gmail.com googlemail.com icloud.com me.com mac.com privaterelay.appleid.com msn.com passport.com ymail.com rocketmail.com aim.com
live.com live.at live.be live.ca live.cl live.cn live.co.uk live.co.za live.com.ar live.com.au live.com.mx live.de live.dk live.fr
live.ie live.in live.it live.jp live.nl live.no live.ru live.se
proton.me protonmail.com protonmail.ch pm.me tuta.com tuta.io tutanota.com tutanota.de fastmail.com fastmail.fm hey.com duck.com
zoho.com zohomail.com mail.com email.com gmx.net mailbox.org posteo.de hushmail.com mailinator.com yopmail.com users.noreply.github.com
att.net bellsouth.net charter.net comcast.net cox.net earthlink.net sbcglobal.net verizon.net rogers.com shaw.ca sympatico.ca
btinternet.com virginmedia.com bigpond.com web.de t-online.de freenet.de bluewin.ch free.fr laposte.net orange.fr sfr.fr wanadoo.fr
libero.it virgilio.it seznam.cz wp.pl o2.pl onet.pl interia.pl mail.ru bk.ru inbox.ru list.ru rambler.ru ya.ru ukr.net
qq.com foxmail.com 163.com 126.com 139.com 189.cn yeah.net sina.com sina.cn sohu.com aliyun.com
naver.com daum.net hanmail.net kakao.com nate.com docomo.ne.jp ezweb.ne.jp rediffmail.com uol.com.br bol.com.br terra.com.br
`
