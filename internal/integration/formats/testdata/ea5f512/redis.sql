CREATE TABLE "AspNetUsers" ("Id" varchar(64) PRIMARY KEY, "UserName" varchar(256), "NormalizedUserName" varchar(256), "Email" varchar(256), "NormalizedEmail" varchar(256), "PasswordHash" text, "SecurityStamp" text, "ConcurrencyStamp" text, "PhoneNumber" text, "LockoutEnd" timestamp NULL, "EmailConfirmed" bool NOT NULL, "PhoneNumberConfirmed" bool NOT NULL, "TwoFactorEnabled" bool NOT NULL, "LockoutEnabled" bool NOT NULL, "AccessFailedCount" int NOT NULL);
INSERT INTO `AspNetUsers` VALUES ('u1', 'reclaimed', 'RECLAIMED', 'reclaimed@example.test', 'RECLAIMED@EXAMPLE.TEST', '////AQAAAAIAAYagAAAAEAECAwQFBgcICQoLDA0ODxARERITFBUWFxgZGhscHR4fICEiIyQlJicoKSorLC0uLw==', 'cfc82abe-358a-4b6d-9354-e7b77718cd40', 'b6200f2a-6192-4f96-95ac-375e7846dc45', NULL, NULL, 1, 0, 0, 1, 0);

CREATE TABLE `AspNetUsers_sso_links` (
  source TEXT NOT NULL,
  subject TEXT NOT NULL,
  tenant TEXT NOT NULL DEFAULT '',
  user_id TEXT NOT NULL, row_address TEXT, row_created TEXT, row_guard TEXT,
  PRIMARY KEY (subject, source, tenant),
  UNIQUE (user_id, source)
);
INSERT INTO `AspNetUsers_sso_links` VALUES ('https://id.example.test', 'sub-reclaimed', '', 'u1', 'reclaimed@example.test', '', 'kept');

CREATE TABLE hex_users (id INTEGER PRIMARY KEY AUTOINCREMENT, email VARCHAR(255), password VARCHAR(64), email_verified_at TIMESTAMP NULL);
INSERT INTO `hex_users` VALUES (1, 'reclaimed@example.test', '!reclaimed:0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef', '2027-01-02 13:11:19');

CREATE TABLE `hex_users_sso_links` (
  source TEXT NOT NULL,
  subject TEXT NOT NULL,
  tenant TEXT NOT NULL DEFAULT '',
  user_id TEXT NOT NULL, row_address TEXT, row_created TEXT, row_guard TEXT,
  PRIMARY KEY (subject, source, tenant),
  UNIQUE (user_id, source)
);
INSERT INTO `hex_users_sso_links` VALUES ('https://id.example.test', 'sub-reclaimed', '', '1', 'reclaimed@example.test', '', 'kept');

CREATE TABLE members (tenant_id VARCHAR(32) NOT NULL, id INTEGER NOT NULL, email VARCHAR(255), PRIMARY KEY (tenant_id, id));
INSERT INTO `members` VALUES ('north', 1, 'someone@example.test');
INSERT INTO `members` VALUES ('north', 2, 'member@example.test');
INSERT INTO `members` VALUES ('south', 1, 'member@example.test');

CREATE TABLE `members_sso_links` (
  source TEXT NOT NULL,
  subject TEXT NOT NULL,
  tenant TEXT NOT NULL DEFAULT '',
  user_id TEXT NOT NULL, row_address TEXT, row_created TEXT, row_guard TEXT,
  PRIMARY KEY (subject, source, tenant),
  UNIQUE (user_id, source, tenant)
);
INSERT INTO `members_sso_links` VALUES ('https://id.example.test', 'sub-member', 'north', '2', 'member@example.test', '', 'kept');
INSERT INTO `members_sso_links` VALUES ('https://id.example.test', 'sub-member', 'south', '1', 'member@example.test', '', 'kept');

CREATE TABLE narrow_users (id INTEGER PRIMARY KEY AUTOINCREMENT, email VARCHAR(255), password VARCHAR(60), email_verified_at TIMESTAMP NULL);
INSERT INTO `narrow_users` VALUES (1, 'reclaimed@example.test', '!reclaimed:$2a$04$LR0LK0kJUTeSVw4ZrIvWzeX/5UY/B6I7e5B..fcrMOEU2wAmXGQ2K', '2027-01-02 13:11:19');

CREATE TABLE `narrow_users_sso_links` (
  source TEXT NOT NULL,
  subject TEXT NOT NULL,
  tenant TEXT NOT NULL DEFAULT '',
  user_id TEXT NOT NULL, row_address TEXT, row_created TEXT, row_guard TEXT,
  PRIMARY KEY (subject, source, tenant),
  UNIQUE (user_id, source)
);
INSERT INTO `narrow_users_sso_links` VALUES ('https://id.example.test', 'sub-reclaimed', '', '1', 'reclaimed@example.test', '', 'kept');

CREATE TABLE `ssobridge_connections` (
  id TEXT NOT NULL PRIMARY KEY,
  revision BIGINT NOT NULL,
  deleted BOOLEAN NOT NULL,
  tenant TEXT NOT NULL,
  key_id TEXT NOT NULL,
  data TEXT NOT NULL,
  metadata BLOB NOT NULL
);
INSERT INTO `ssobridge_connections` VALUES ('acme', 8, 0, 'tenant-acme', 'aztVtVppchCSCFD4UUekWw', '{"label":"Acme Café","domains":["acme.example","acme.test"],"claims":[{"domain":"pending.test","token":"jK5c4crH6K5jcFFuF8rixhXGgmp7lkjoW6N_AaK288M"}],"enabled":true,"required":true,"roles":{"IT":"manager","Staff":"member"},"managed":["legacy","manager","member"],"held":["acme.example","acme.test"],"provider":{"protocol":"oidc","identity":"j1MD31mmkwAmMSyuhsYuBg","issuer":"http://acme.localhost:18443","client_id":"fake-web","secret":"Aer/cZVqBMBYQxZD84a4+8CbLGdLtKgZdYmdXS3rtJKyndPbZP0ZtSGwZnpUrqZI2w==","scopes":["offline_access"],"email":"email","groups":"groups"},"edition":1,"tested":1,"used":true,"vendor":"okta-oidc","link":{"hash":"QjlT8bJBP7RJVW-iX8XDbg","made":1798459200,"expires":1798718400},"scim_tokens":[{"hash":"EdlD0Ar09EkvBjZJQQRIpg","made":1798459200},{"hash":"6sAvcqwZ7zr_BHn3JYaICQ","made":1798459200}]}', X'');
INSERT INTO `ssobridge_connections` VALUES ('globex', 3, 0, 'tenant-globex', 'aztVtVppchCSCFD4UUekWw', '{"domains":["globex.test"],"enabled":true,"roles":{"Staff":"member"},"managed":["legacy","member"],"held":["globex.test"],"provider":{"protocol":"saml","identity":"Sy7rMmQqDxAbMT9RDUKwPg","secret":"AWwJIOjv+hsakXgNP3/klNSe8TlkR169BpnSZNtBI6PUIZG1OboXY0b0OyyIcm4141XzPpXeO8QCK2J/pWAa+DJvrFCMYeArJWO8R9luZSOdwCKQ58eYq3pZtTmO3VQVUDCLeJmw/NwrTGYlIWu5iKY9WYsWUPeUHUknRfWoLW95xQGpRuGfyFKj0FhIHNpFA7FdBl3PIHW0Qw17wr4Uf3gx8jDJsEwD+NRbilCdJN4lcJt0LRMiQuU8Fmsqj4T4n040gC+dutyAX1MROnh4QXLzHUEeNd9WLmtig7VDW/hvtHOF81GsvFPkoXRfclEitnWefVdO8QFxWaAkz1XeznA/l87qTfX2yomgE5hlE1BSlYpW9oYONvyVI6RdA2NcoKB1nbCpxBmmnN6mYpCljArlUdHJmB8PV1zzvWkz04aup9TMgSonf9dnAZhWHU8lf/OKa+y899gK3ipXPBRsMkCiIRC6HoDi+7sp4VRExoGoNFzuPl/SosMA3DS2P6JQR9h4OZZMtaKngYmsUApQxv5taKlE4ndMbOvc9efrV2rrVzHV3ZbNNQ5TqvE4BIxBnt7y1oMqV7MvilSQ3D8iHP0mZP3n/CsZF8er51WhdsWUcxQKq2KjkaK6TjHTPbZFsfesBCostGOw9tLS6Br6hZzK4CNCyFWZicFKCWiFueTkhPPdYORBZftJhE+T0x7gY7OQaLSu8fJAIQDgbh4KgEwoPxtWctCE4gfTYlDCappLwnugWk1NfngZDh99PbTsGwInHXNa1hlIFwg3hHU9/bleudkWW0PuH3cFP8FWXo3s6+iVCEM4/rPiLn5id5j2locmjWOly1ut2Q21qPsVQ6dzO/uJhfO5qGyD1aOQYyNKmAxln6orGHSkDlVowR4nYuRwBRgThK9qWFg/uLB2Or69uGW/KvFlg3Tr8NlqJEB53h2RAc6b1EWCr19wbPGkPoeBgzPhIue08uU0pCmGnBmivbUygovMM1CVn0wGJr5lncFS152hj+oSZ9TROWGBZ7XECVx2UKKDLac7A1rhzOXVAdJ5RJ3Ft5Ax2z83fsJ+lu23rGVvT9DNzu24OG1H3HkOguZrqjIvmfWj6mrPJX3PAoVRNq0eTmKcSVyE2R+dLO4FYnB5btaDTMUsqR6PNRG5r6nq/lVI0lbcaXGqrv7WPOyCx6aOgnTYlR8902AUI+70OJlIO6AUTRm9DvljZl8rPwmAMHqtirgVflKxc5qm4eBhIyHISu5c0OhCDVUA7ap3iAjFhFQA5R+jU43UFdFdngMTTeb/LynTXfwfvG8oqJ+PjCkHssNNIAAQmDsSv9mJCvxEq9a0SLiFp0XmlcMz7e1sNgCDhTrdw64OWEkbNSnFW5jOvidOXpTKjXyftmW8eP2V+ICfsaTNArbFUGZgSolxx7A8FI8zesBK2FwNzztNsUjAxGHaFTgYj9SIlREomTaQAxj3FycANFLpDIsnYJ3YhyrdSuy5h/07n2xWDm09eE24wcz6/L0lyfCXzVNXyLqtv6RBnJGRr5Pf4UOvgnenYEa3eInG3urVJX6W+d6DKVAP6Q70nPqvXQD6Jn0mSxMg5BkSRMIM4n8OWl9/w2O5/BPVuy+imnjQ+Goz5YUFxtFJGK842daU6O44pubv8G3nBgYeYU22a16BmYNa8CK0wHB9i70ISjm1iq+uyLrTw3uYv9HUww+eBaJBbry1I7uBfuJk6Tx1hQhonRn5The7oCdB3yMhD6vvAouee56I/tWY80NIkvLivLp96MGOV6VyaSIiSk2MC1t7Nf5hLokayBo0xCIKqNQ7+UFTn/LcRwm2hKHFEGWQRwrQEY2/xuzkwDfjXhP4oKuKvKWyR74qqtzpZQKzcb4CqVkXGQwVq+Hgv+VnIqAvo5nNLaCnLr/pxye1HDpLHkliHTx7rfj/K7+zeg3ExQ+Aj83AY0eXWshDHeWvUhZADyUWME7ePukT8JtbfpdwTTkF2/nNU9AWBiNpqCr6fxlz0jYfBwXRMIQh0m1qACItblMX8uwAPD9RL6agdwSGofAu/v5XO5t1hyXFnVzU0DL0DkZPqD7eDbljCdWEtHLapuWS4moc6Ex3D6chBBATiZWvziqWvMmufcKz4+Otzz4VWn3u+wVem7sceshypW9ahEnhZ2OaxSOewsSM17pJB/c84zGo6efTVpMF3/0zvoDMIRlLcn30Ugm24NJDzv9YPl7DG7TyJ+sPnCi+Mu7IzT+DsKDuP/lWO5u7Awbj2jzZMpj+GC9mp3B7uQyP47AnkDPUsrcPqYaFBwg+LhoTgw3umHWhbAdt1+ktOhyFEikuMswTcPXBb0Ir3k9R98uoohPO+QZgx/0g30OV/lXkiearCLwqSfsEimjUxZC7RQNj1ZKLDvFTIfrj5ziJEhkFi2K/ap+dcLsmpDWsrx191W1KYEyuQ4zRn8Zi63SI1KWqCluu4eIrkm9zqRqVWUmpGB25EYoTl24l7QcCc992APHwQMlYDB5MHyLXTocp+VIFSjEruxSN60yIxuxP/o+cRy7I69LVrgeffZU0DqUqhTZyHBs9Dk7iNS3uvRCQUJF7G7TOEimMV4ehnAAWb/HOijEXPaPK5K2jgzljk3v9VB1keq9BVVitLWHAOjqaE5jhsI7qcEw7DoaVaCxzA9XrcFuN0tgWDkgXAlckp2bdkcZ1mJE/NJcN4TzqXglI8ryINDminGFBR7cZfWXUThnh6Zc1UGt6n2IVr72HCfkytbbvQxU9NNhizwXxa5t/zQAiri2FWjHof4qEXZX8Uk2HetcZBLVRPPUN+aIToryRxVsgX5C6vF141Hjc1m1fXjv5ueFA0dI+zFD73Kdk4mTpYtFwmDCX8qSxO+L+glEFmFb9Wy9ACZrwnEtFyHa4O8EbEbtqofnzGjBk0yJG8dgqv+bf3BRaaHQpQz2n8d+9k3y6DF+ScVoBLqzqpbDVrotlsXlFRINwEs2MWOemK0q1AI+13lteOhcJI0PXe89LxbzCGmWd635oj8IbsBLZ86v/pjsbVgcjQRVvKYw8AANmWgHDrMXYpN7bJ6sTP48SbNV0KjQz9v4mhRebwdvw9hSz0z7ZpAM0ojuH/8qK2uzQxyf+vDilKXMgSmFhtbkZirg+/gQcNkht/ejekn/U/uomE7YGosu467vB0cdiZ8JD/4kelJEys88SR6VT9Vr62WiNnI7ww3yT/UfKcIK93+lIvm2eNxqmNbx4dHZ+uH9jFxpEuBIiWplMNF2kg1Guor6TS3UHyTCxICTpMpJBoYnOtL2kyHXOwbvKu140Uo1XShzYLOoEyL51/q6s0T76lvUH2Tm9hGc/G+POyH4r7a6fU/9/MAPMsY5Y38p2Nk2Zs5bCmLPs19n4pcScDbxJHo2zN1eKvihJQ2ZQOU0eemwb2KiCzCD8RnMlVeZSrbMM7YXuWsleENFdUWrpoGBEgLLpVd3yYwJUSWai+w2rvGPAdzOJAHsSDvjpFsKAHj3HAYmfaXFGK4X1yBblUwlNx5mx3qUAXP7+vTig8hOlv2BVM4uhst4zeKFlMavLGZHKYgzA9UvnbfDadmaZSOLeqaa+Gg7pDHmI/ti2N3GHncNkKk3URDtDk+vsOYglZcOyyqqerTz4Szj1srCACY1mZGxWT9M1jpDQK6DHbgPz7eY+v6H7w9hwwPh4dfJgq5QbbA=="},"edition":1,"used":true}', X'687474703A2F2F676C6F6265782E6C6F63616C686F73743A31383434332F6D65746164617461');
INSERT INTO `ssobridge_connections` VALUES ('pasted', 1, 0, 'tenant-pasted', '', '{"provider":{"protocol":"saml","identity":"HXmdt4GcppyfzA6iiXpHWg","subject":"uid","email":"mail","groups":"memberOf"},"edition":1}', X'3C456E7469747944657363726970746F7220786D6C6E733D2275726E3A6F617369733A6E616D65733A74633A53414D4C3A322E303A6D657461646174612220656E7469747949443D22687474703A2F2F3132372E302E302E313A3433323439223E3C49445053534F44657363726970746F722070726F746F636F6C537570706F7274456E756D65726174696F6E3D2275726E3A6F617369733A6E616D65733A74633A53414D4C3A322E303A70726F746F636F6C223E3C4B657944657363726970746F72207573653D227369676E696E67223E3C4B6579496E666F20786D6C6E733D22687474703A2F2F7777772E77332E6F72672F323030302F30392F786D6C6473696723223E3C58353039446174613E3C5835303943657274696669636174653E4D494943764443434161536741774942416749556147304C2F51792F697779616643495A6A436F6F39304E6D494345774451594A4B6F5A496876634E4151454C42514177474445574D4251474131554541784D4E5A6D46725A5342545155314D49456C6B55444165467730794E6A45794D6A67784D4451774D4442614677307A4E6A45794D6A67784D5451774D4442614D426778466A415542674E5642414D5444575A68613255675530464E5443424A5A464177676745694D4130474353714753496233445145424151554141344942447741776767454B416F49424151432B4B7339374F7566754F4B41334145564C6E593330322B6F58452F674C6C71754553616765477737336D59326D75584F306F6F476C5A78324B4770626566453966636E7663436162315467514B346D436A4577462B54306B6F30796B4A585737765139454C5945756530345975576D34482F47366766647A534D4F4C384A545A51427442704A614E444F415A5A2B6A45612B4A54584B5976626B6B50724A75466E335630525549526B6148686666476939417A683033474A365447554539484877364646503769783267586F6C585A4E41653245493868686A4E4B4E72744879317A4664736572766B414F372B31726D416870387734554954382B476A6C515A62457A38415433344F416577556259665831667A496D6D6764737A485A307943333039626834466A5A302B4469484B686B753671746C4A633579462B674B6A7654486F4D7547647A4B6C574D61523157577862333941674D42414145774451594A4B6F5A496876634E4151454C4251414467674542414739763752466448587A6C673032467062423758347442364A55414B6A32666957633247456173576F43565271637970734D436E6F544D6A51706F57573535394E547542706742596637514137654C394155484F596E78366B5847517159596A763578344948426A33724B39333046572F702B4C554D73384B59545568736B7A776F485A424F434B6C64346D7069336E6D677A7A576F6D477759325252503251675A766468622B786A3573334B6A6652476D6832304441582F34516D714273326C5A7452657A2F593971343246705649684C4C664368657756644B597177684453414638426B5241495A57666767346D742F43666D5A4253545936362B57333268797743447959387632646D5A4B616266385053592B535058416E51645147685753642B4E785570764E554538476171542F71304E43574643583961727533347A6F77384F5861385245556F73756A4A362F384D364D3D3C2F5835303943657274696669636174653E3C2F58353039446174613E3C2F4B6579496E666F3E3C2F4B657944657363726970746F723E3C53696E676C655369676E4F6E536572766963652042696E64696E673D2275726E3A6F617369733A6E616D65733A74633A53414D4C3A322E303A62696E64696E67733A485454502D526564697265637422204C6F636174696F6E3D22687474703A2F2F3132372E302E302E313A34333234392F73736F223E3C2F53696E676C655369676E4F6E536572766963653E3C2F49445053534F44657363726970746F723E3C2F456E7469747944657363726970746F723E');
INSERT INTO `ssobridge_connections` VALUES ('swapped', 3, 0, 'tenant-swapped', 'aztVtVppchCSCFD4UUekWw', '{"domains":["swapped.test"],"enabled":true,"held":["swapped.test"],"provider":{"protocol":"oidc","identity":"-ACIhwKyhJz7agGWcjuNEA","issuer":"http://second.localhost:18443","client_id":"fake-web","secret":"AZAoYxnhOLvufk7x0D2grgWCYQN7VzBn3EKjYzuVOyNp29k4CafLXuavPkyqL6mmdg=="},"edition":2,"swaps":1,"used":true}', X'');
INSERT INTO `ssobridge_connections` VALUES ('deleted', 4, 1, '', '', '{"held":["deleted.test"]}', X'');
INSERT INTO `ssobridge_connections` VALUES ('halfway', 2, 0, 'tenant-halfway', 'aztVtVppchCSCFD4UUekWw', '{"domains":["halfway.test"],"held":["halfway.test"],"provider":{"protocol":"oidc","identity":"5Tr3VB7sAmQVlJX5TE6hBA","issuer":"http://halfway.localhost:18443","client_id":"fake-web","secret":"AS+EnQWVcImodREd4UOwPuQYS88MpKGP3D3Lptr9o7PBOkgxSa+VjG33qtNxC138Lg=="},"edition":1,"used":true,"owes":{"end_sessions":true}}', X'');

CREATE TABLE `ssobridge_connections_barred` (
  user_id TEXT NOT NULL,
  connection_id TEXT NOT NULL,
  PRIMARY KEY (user_id, connection_id)
);
INSERT INTO `ssobridge_connections_barred` VALUES ('12', 'deleted');
INSERT INTO `ssobridge_connections_barred` VALUES ('14', 'acme');
INSERT INTO `ssobridge_connections_barred` VALUES ('17', 'acme');
INSERT INTO `ssobridge_connections_barred` VALUES ('15', 'acme');

CREATE TABLE `ssobridge_connections_domains` (
  domain TEXT NOT NULL PRIMARY KEY,
  connection_id TEXT NOT NULL
);
INSERT INTO `ssobridge_connections_domains` VALUES ('acme.example', 'acme');
INSERT INTO `ssobridge_connections_domains` VALUES ('acme.test', 'acme');
INSERT INTO `ssobridge_connections_domains` VALUES ('globex.test', 'globex');
INSERT INTO `ssobridge_connections_domains` VALUES ('swapped.test', 'swapped');
INSERT INTO `ssobridge_connections_domains` VALUES ('halfway.test', 'halfway');

CREATE TABLE `ssobridge_connections_scim` (
  id TEXT NOT NULL PRIMARY KEY,
  scope TEXT NOT NULL,
  name_key TEXT NOT NULL UNIQUE,
  address_key TEXT UNIQUE,
  user_key TEXT UNIQUE,
  user_id TEXT NOT NULL,
  created BIGINT NOT NULL,
  modified BIGINT NOT NULL,
  writes BIGINT NOT NULL,
  data BLOB NOT NULL
);
INSERT INTO `ssobridge_connections_scim` VALUES ('01a2bc85-9200-763f-9125-1beade02371d', 'acme/Users', 'EiO91skuIShM7Lyibr8YXg', '1zmUgwOJcwd1O7U7oFpBRQ', '6Z4egjBkEV9_KRZRSf0B1w', '13', 1798459200000, 1798459200000, 1, X'7B22616374697665223A747275652C22656D61696C73223A5B7B227072696D617279223A747275652C2274797065223A22776F726B222C2276616C7565223A226B696D4061636D652E74657374227D5D2C2265787465726E616C4964223A226578742D6B696D222C226E616D65223A7B2266616D696C794E616D65223A22E69D8E222C22676976656E4E616D65223A224B696D227D2C2275726E3A696574663A706172616D733A7363696D3A736368656D61733A657874656E73696F6E3A656E74657270726973653A322E303A55736572223A7B226465706172746D656E74223A2253616C6573227D2C22757365724E616D65223A224B696D2E4C6565227D');
INSERT INTO `ssobridge_connections_scim` VALUES ('01a2bc85-9200-72b5-9427-e2a1c2cf6ebd', 'acme/Users', 'ifv42nv4BCtRAxsto1eB-w', 'UwkezB1xF0snRSbmkfzq5w', 'w0Gj5Jk5yYclodOGxbcaZg', '14', 1798459200000, 1798459200000, 2, X'7B22616374697665223A66616C73652C22646973706C61794E616D65223A22706174222C22656D61696C73223A5B7B227072696D617279223A747275652C2274797065223A22776F726B222C2276616C7565223A227061744061636D652E74657374227D5D2C2265787465726E616C4964223A22222C22757365724E616D65223A227061744061636D652E74657374227D');
INSERT INTO `ssobridge_connections_scim` VALUES ('01a2bc85-9200-7457-93a8-c4fe68753bb8', 'acme/Users', 'XmtFiPK6XseG2OhvX5_sJA', 'ixS7is2ppSG_ZXWmk8AVWA', 'ghgiK_okp552cG2lKWiuXQ', '15', 1798459200000, 1798459200000, 2, X'7B22616374697665223A66616C73652C22646973706C61794E616D65223A2273616D222C22656D61696C73223A5B7B227072696D617279223A747275652C2274797065223A22776F726B222C2276616C7565223A2273616D4061636D652E74657374227D5D2C2265787465726E616C4964223A22222C22757365724E616D65223A2273616D4061636D652E74657374227D');
INSERT INTO `ssobridge_connections_scim` VALUES ('01a2bc85-9200-7a35-8de2-583cf9ea49c7', 'acme/Users', 'MWQB5P-JtgQxxMyAqTdDpA', 'Xu99dSrjVnQPqsA5_lOS4g', '1rfSkU9bZaZ7Zpa1-XJxbw', '16', 1798459200000, 1798459200000, 1, X'7B22616374697665223A747275652C22646973706C61794E616D65223A226A6F222C22656D61696C73223A5B7B227072696D617279223A747275652C2274797065223A22776F726B222C2276616C7565223A226A6F4061636D652E74657374227D5D2C2265787465726E616C4964223A22222C22757365724E616D65223A226A6F4061636D652E74657374227D');
INSERT INTO `ssobridge_connections_scim` VALUES ('01a2bc85-9200-7c05-bda1-e09cffa0611e', 'acme/Groups', 'UNoIo6qjM6j0MjzMff-c1g', NULL, NULL, '', 1798459200000, 1798459200000, 1, X'7B22646973706C61794E616D65223A225374616666227D');
INSERT INTO `ssobridge_connections_scim` VALUES ('01a2bc85-9200-7718-8080-d7c7ff841233', 'acme/Groups', 'T3SB3y8XZgPpNZNr7aEUcg', NULL, NULL, '', 1798459200000, 1798459200000, 2, X'7B22646973706C61794E616D65223A224954227D');

CREATE TABLE `ssobridge_connections_scim_keys` (
  lookup_key TEXT NOT NULL,
  resource_id TEXT NOT NULL,
  PRIMARY KEY (lookup_key, resource_id)
);
INSERT INTO `ssobridge_connections_scim_keys` VALUES ('UL0c6I5v2uR4A_P-cmccOg', '01a2bc85-9200-763f-9125-1beade02371d');
INSERT INTO `ssobridge_connections_scim_keys` VALUES ('YHOE27b6OQDHyBJAumhlhA', '01a2bc85-9200-763f-9125-1beade02371d');
INSERT INTO `ssobridge_connections_scim_keys` VALUES ('btrPSPHzvoMjl09vpSUy3A', '01a2bc85-9200-72b5-9427-e2a1c2cf6ebd');
INSERT INTO `ssobridge_connections_scim_keys` VALUES ('BfSwyCECFtmjfhhJhIURjw', '01a2bc85-9200-7457-93a8-c4fe68753bb8');
INSERT INTO `ssobridge_connections_scim_keys` VALUES ('IXJSeIVszA1BOOucT_wAEA', '01a2bc85-9200-7a35-8de2-583cf9ea49c7');
INSERT INTO `ssobridge_connections_scim_keys` VALUES ('FkCxoMRnY9vqpDsHXhuDJA', '01a2bc85-9200-7c05-bda1-e09cffa0611e');
INSERT INTO `ssobridge_connections_scim_keys` VALUES ('1Gg5kShR3pQynejAxuLfBg', '01a2bc85-9200-7718-8080-d7c7ff841233');

CREATE TABLE `ssobridge_connections_scim_members` (
  group_id TEXT NOT NULL,
  member_id TEXT NOT NULL,
  PRIMARY KEY (group_id, member_id)
);
INSERT INTO `ssobridge_connections_scim_members` VALUES ('01a2bc85-9200-7c05-bda1-e09cffa0611e', '01a2bc85-9200-72b5-9427-e2a1c2cf6ebd');
INSERT INTO `ssobridge_connections_scim_members` VALUES ('01a2bc85-9200-7c05-bda1-e09cffa0611e', '01a2bc85-9200-763f-9125-1beade02371d');
INSERT INTO `ssobridge_connections_scim_members` VALUES ('01a2bc85-9200-7718-8080-d7c7ff841233', '01a2bc85-9200-763f-9125-1beade02371d');
INSERT INTO `ssobridge_connections_scim_members` VALUES ('01a2bc85-9200-7718-8080-d7c7ff841233', '01a2bc85-9200-7a35-8de2-583cf9ea49c7');

CREATE TABLE `ssobridge_connections_scim_tasks` (
  cause_key TEXT NOT NULL,
  id TEXT NOT NULL,
  connection_id TEXT NOT NULL,
  user_id TEXT NOT NULL,
  work TEXT NOT NULL,
  due BIGINT NOT NULL,
  PRIMARY KEY (cause_key, id)
);
INSERT INTO `ssobridge_connections_scim_tasks` VALUES ('l9RzNo6n8C8X9Lz-TPi2sg', '01a2bc85-9200-7ca0-84d8-e285c328fe66', 'acme', '15', 'end', 1798459260000);
INSERT INTO `ssobridge_connections_scim_tasks` VALUES ('gI3ZpIoZtqB2EbGgVtYdPg', '01a2bc85-9200-7f4d-a012-fd9e890a0fdd', 'acme', '16', 'roles', 1798459260000);

CREATE TABLE `ssobridge_versions` (
  component TEXT NOT NULL,
  version INTEGER NOT NULL,
  PRIMARY KEY (component, version)
);
INSERT INTO `ssobridge_versions` VALUES ('sqldir:users_sso_links', 1);
INSERT INTO `ssobridge_versions` VALUES ('sqldir:users_sso_links', 2);
INSERT INTO `ssobridge_versions` VALUES ('connection:ssobridge_connections', 1);
INSERT INTO `ssobridge_versions` VALUES ('scim:ssobridge_connections_scim', 1);
INSERT INTO `ssobridge_versions` VALUES ('sqldir:narrow_users_sso_links', 1);
INSERT INTO `ssobridge_versions` VALUES ('sqldir:narrow_users_sso_links', 2);
INSERT INTO `ssobridge_versions` VALUES ('sqldir:hex_users_sso_links', 1);
INSERT INTO `ssobridge_versions` VALUES ('sqldir:hex_users_sso_links', 2);
INSERT INTO `ssobridge_versions` VALUES ('sqldir:AspNetUsers_sso_links', 1);
INSERT INTO `ssobridge_versions` VALUES ('sqldir:AspNetUsers_sso_links', 2);
INSERT INTO `ssobridge_versions` VALUES ('sqldir:members_sso_links', 1);
INSERT INTO `ssobridge_versions` VALUES ('sqldir:members_sso_links', 2);

CREATE TABLE users (id INTEGER PRIMARY KEY AUTOINCREMENT, email VARCHAR(255) UNIQUE, name VARCHAR(255), role VARCHAR(255), password VARCHAR(255), email_verified_at TIMESTAMP NULL, created_at TIMESTAMP NULL);
INSERT INTO `users` VALUES (1, 'someone.else@example.test', 'Doubted', NULL, NULL, '2027-01-02 13:11:19', '2027-01-02 13:11:19');
INSERT INTO `users` VALUES (2, 'plain@example.test', 'Plain', NULL, NULL, '2027-01-02 13:11:19', '2027-01-02 13:11:19');
INSERT INTO `users` VALUES (3, 'connected@example.test', 'Connected', NULL, NULL, '2027-01-02 13:11:19', '2027-01-02 13:11:19');
INSERT INTO `users` VALUES (4, 'disconnected@example.test', 'Disconnected', NULL, NULL, '2027-01-02 13:11:19', '2027-01-02 13:11:19');
INSERT INTO `users` VALUES (5, 'reclaimed@example.test', NULL, NULL, '!reclaimed:$2a$04$LR0LK0kJUTeSVw4ZrIvWzeX/5UY/B6I7e5B..fcrMOEU2wAmXGQ2K', '2027-01-02 13:11:19', NULL);
INSERT INTO `users` VALUES (6, 'ann@example.test', 'Ann Lée', 'editor,author', NULL, '2027-01-02 13:11:19', '2027-01-02 13:11:19');
INSERT INTO `users` VALUES (7, 'mobile@example.test', 'Mobile', NULL, NULL, '2027-01-02 13:11:19', '2027-01-02 13:11:19');
INSERT INTO `users` VALUES (8, 'local@example.test', NULL, NULL, '$2a$04$LR0LK0kJUTeSVw4ZrIvWzeX/5UY/B6I7e5B..fcrMOEU2wAmXGQ2K', '2026-01-01 00:00:00', NULL);
INSERT INTO `users` VALUES (9, 'gil@globex.test', NULL, 'legacy,member', NULL, '2027-01-02 13:11:19', '2027-01-02 13:11:19');
INSERT INTO `users` VALUES (10, 'before@swapped.test', NULL, NULL, NULL, '2027-01-02 13:11:19', '2027-01-02 13:11:19');
INSERT INTO `users` VALUES (11, 'after@swapped.test', NULL, NULL, NULL, '2027-01-02 13:11:19', '2027-01-02 13:11:19');
INSERT INTO `users` VALUES (12, 'left@deleted.test', NULL, NULL, NULL, '2027-01-02 13:11:19', '2027-01-02 13:11:19');
INSERT INTO `users` VALUES (13, 'kim@acme.test', 'Kim 李', 'manager,member', NULL, '2027-01-02 13:11:19', '2027-01-02 13:11:19');
INSERT INTO `users` VALUES (14, 'pat@acme.test', 'pat', 'member', NULL, '2027-01-02 13:11:19', '2027-01-02 13:11:19');
INSERT INTO `users` VALUES (15, 'sam@acme.test', 'sam', NULL, NULL, '2027-01-02 13:11:19', '2027-01-02 13:11:19');
INSERT INTO `users` VALUES (16, 'jo@acme.test', 'jo', NULL, NULL, '2027-01-02 13:11:19', '2027-01-02 13:11:19');
INSERT INTO `users` VALUES (17, 'max@acme.test', 'max', NULL, NULL, '2027-01-02 13:11:19', '2027-01-02 13:11:19');
INSERT INTO `users` VALUES (18, 'hal@halfway.test', NULL, NULL, NULL, '2027-01-02 13:11:19', '2027-01-02 13:11:19');
INSERT INTO `users` VALUES (19, 'renamed.now@example.test', 'Renamed', NULL, NULL, '2027-01-02 13:11:19', '2027-01-02 13:11:19');
INSERT INTO `users` VALUES (20, 'unmarked@example.test', 'Unmarked', NULL, NULL, '2027-01-02 13:11:19', '2027-01-02 13:11:19');

CREATE TABLE `users_sso_links` (
  source TEXT NOT NULL,
  subject TEXT NOT NULL,
  tenant TEXT NOT NULL DEFAULT '',
  user_id TEXT NOT NULL, row_address TEXT, row_created TEXT, row_guard TEXT,
  PRIMARY KEY (subject, source, tenant),
  UNIQUE (user_id, source)
);
INSERT INTO `users_sso_links` VALUES ('https://id.example.test', 'sub-doubted', '', '1', 'doubted@example.test', '2027-01-02 13:11:19', 'doubted');
INSERT INTO `users_sso_links` VALUES ('https://id.example.test', 'sub-plain', '', '2', 'plain@example.test', '2027-01-02 13:11:19', 'kept');
INSERT INTO `users_sso_links` VALUES ('https://id.example.test', 'sub-connected', '', '3', 'connected@example.test', '2027-01-02 13:11:19', 'kept');
INSERT INTO `users_sso_links` VALUES ('https://other.example.test', 'other-connected', '', '3', 'connected@example.test', '2027-01-02 13:11:19', 'kept');
INSERT INTO `users_sso_links` VALUES ('https://other.example.test#connected', 'sha256:8b4558a9a47865bbd8384d9a7ff48e68a743e758c380240fc81b8d8bd3f15063', '', '3', 'connected@example.test', '2027-01-02 13:11:19', 'kept');
INSERT INTO `users_sso_links` VALUES ('https://id.example.test', 'sub-disconnected', '', '4', 'disconnected@example.test', '2027-01-02 13:11:19', 'kept');
INSERT INTO `users_sso_links` VALUES ('https://other.example.test#connected', 'sha256:6e6f8ae927739cb3721de26747405bb37150e5fa60a0ae05d87c6fe1e6d315d6', '', '4', 'disconnected@example.test', '2027-01-02 13:11:19', 'kept');
INSERT INTO `users_sso_links` VALUES ('https://other.example.test', '!disconnected:DGT5C2G424RMVUL4WPATWC', '', '4', 'disconnected@example.test', '2027-01-02 13:11:19', 'kept');
INSERT INTO `users_sso_links` VALUES ('https://id.example.test', 'sub-reclaimed', '', '5', 'reclaimed@example.test', '', 'kept');
INSERT INTO `users_sso_links` VALUES ('https://id.example.test', 'sub-ann', '', '6', 'ann@example.test', '2027-01-02 13:11:19', 'kept');
INSERT INTO `users_sso_links` VALUES ('https://id.example.test#alias', 'sha256:782827b046959803ecd5aa54090f65db10e29540418dce0a5bb9dc6744426604', '', '6', 'ann@example.test', '2027-01-02 13:11:19', 'kept');
INSERT INTO `users_sso_links` VALUES ('https://id.example.test', 'sub-mobile', '', '7', 'mobile@example.test', '2027-01-02 13:11:19', 'kept');
INSERT INTO `users_sso_links` VALUES ('connection:globex', 'gil', '', '9', 'gil@globex.test', '2027-01-02 13:11:19', 'kept');
INSERT INTO `users_sso_links` VALUES ('connection:swapped', '17', '', '10', 'before@swapped.test', '2027-01-02 13:11:19', 'kept');
INSERT INTO `users_sso_links` VALUES ('connection:swapped/2', '17', '', '11', 'after@swapped.test', '2027-01-02 13:11:19', 'kept');
INSERT INTO `users_sso_links` VALUES ('connection:acme', 'kim', '', '13', 'kim@acme.test', '2027-01-02 13:11:19', 'kept');
INSERT INTO `users_sso_links` VALUES ('connection:acme', 'sam', '', '15', 'sam@acme.test', '2027-01-02 13:11:19', 'kept');
INSERT INTO `users_sso_links` VALUES ('connection:halfway', 'hal', '', '18', 'hal@halfway.test', '2027-01-02 13:11:19', 'kept');
INSERT INTO `users_sso_links` VALUES ('https://id.example.test', 'sub-renamed', '', '19', 'renamed@example.test', '2027-01-02 13:11:19', 'kept');
INSERT INTO `users_sso_links` VALUES ('https://id.example.test', 'sub-unmarked', '', '20', NULL, NULL, NULL);

CREATE TRIGGER `AspNetUsers_sso_links_delete` AFTER delete ON `AspNetUsers`
BEGIN DELETE FROM `AspNetUsers_sso_links` WHERE user_id = CAST(OLD.`Id` AS TEXT); END;
CREATE TRIGGER `AspNetUsers_sso_links_insert` AFTER insert ON `AspNetUsers`
BEGIN DELETE FROM `AspNetUsers_sso_links` WHERE user_id = CAST(NEW.`Id` AS TEXT); END;
CREATE TRIGGER `hex_users_sso_links_delete` AFTER delete ON `hex_users`
BEGIN DELETE FROM `hex_users_sso_links` WHERE user_id = CAST(OLD.`id` AS TEXT); END;
CREATE TRIGGER `hex_users_sso_links_insert` AFTER insert ON `hex_users`
BEGIN DELETE FROM `hex_users_sso_links` WHERE user_id = CAST(NEW.`id` AS TEXT); END;
CREATE TRIGGER `members_sso_links_delete` AFTER delete ON `members`
BEGIN DELETE FROM `members_sso_links` WHERE user_id = CAST(OLD.`id` AS TEXT) AND tenant = CAST(OLD.`tenant_id` AS TEXT); END;
CREATE TRIGGER `members_sso_links_insert` AFTER insert ON `members`
BEGIN DELETE FROM `members_sso_links` WHERE user_id = CAST(NEW.`id` AS TEXT) AND tenant = CAST(NEW.`tenant_id` AS TEXT); END;
CREATE TRIGGER `narrow_users_sso_links_delete` AFTER delete ON `narrow_users`
BEGIN DELETE FROM `narrow_users_sso_links` WHERE user_id = CAST(OLD.`id` AS TEXT); END;
CREATE TRIGGER `narrow_users_sso_links_insert` AFTER insert ON `narrow_users`
BEGIN DELETE FROM `narrow_users_sso_links` WHERE user_id = CAST(NEW.`id` AS TEXT); END;
CREATE INDEX `ssobridge_connections_domains_holder` ON `ssobridge_connections_domains` (`connection_id`);
CREATE INDEX `ssobridge_connections_scim_keys_id` ON `ssobridge_connections_scim_keys` (`resource_id`);
CREATE INDEX `ssobridge_connections_scim_members_member` ON `ssobridge_connections_scim_members` (`member_id`, `group_id`);
CREATE INDEX `ssobridge_connections_scim_scope` ON `ssobridge_connections_scim` (`scope`, `id`);
CREATE INDEX `ssobridge_connections_scim_tasks_due` ON `ssobridge_connections_scim_tasks` (`connection_id`, `due`);
CREATE INDEX `ssobridge_connections_tenant` ON `ssobridge_connections` (`tenant`);
CREATE TRIGGER `users_sso_links_delete` AFTER delete ON `users`
BEGIN DELETE FROM `users_sso_links` WHERE user_id = CAST(OLD.`id` AS TEXT); END;
CREATE TRIGGER `users_sso_links_insert` AFTER insert ON `users`
BEGIN DELETE FROM `users_sso_links` WHERE user_id = CAST(NEW.`id` AS TEXT); END;
