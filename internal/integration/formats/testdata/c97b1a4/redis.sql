CREATE TABLE account_emails (id INTEGER PRIMARY KEY AUTOINCREMENT, user_id BIGINT NOT NULL, email VARCHAR(255) NOT NULL, verified BOOLEAN NOT NULL, is_primary BOOLEAN NOT NULL);
INSERT INTO `account_emails` VALUES (1, 1, 'owner@example.test', 1, 1);

CREATE TABLE account_logins (id INTEGER PRIMARY KEY AUTOINCREMENT, user_id BIGINT NOT NULL, provider VARCHAR(64) NOT NULL, uid VARCHAR(191) NOT NULL, UNIQUE (provider, uid));
INSERT INTO `account_logins` VALUES (1, 1, 'other', '!reclaimed:app-first');

CREATE TABLE account_passkeys (id INTEGER PRIMARY KEY AUTOINCREMENT, user_id BIGINT NOT NULL, credential BLOB NOT NULL);

CREATE TABLE accounts (id INTEGER PRIMARY KEY AUTOINCREMENT, email VARCHAR(255), phone VARCHAR(32), password VARCHAR(255), totp_secret VARCHAR(64));
INSERT INTO `accounts` VALUES (1, 'owner@example.test', NULL, '!reclaimed:$2a$04$92LbpYTX9/s2za6epERLt.3hOwUTCBTrsfedunld71BVjL5tghXUe', NULL);

CREATE TABLE `accounts_sso_links` (
  source TEXT NOT NULL,
  subject TEXT NOT NULL,
  tenant TEXT NOT NULL DEFAULT '',
  user_id TEXT NOT NULL, row_address TEXT, row_created TEXT, row_guard TEXT,
  PRIMARY KEY (subject, source, tenant),
  UNIQUE (user_id, source)
);
INSERT INTO `accounts_sso_links` VALUES ('#reclaimed:0', 'NSFKMMCVPSULW3sicGFzc3dvcmQiOnRydWUsImZhY3RvciI6eyJ0b3RwX3NlY3JldCI6eyJ0ZXh0IjoiSkJTV1kzRFBFSFBLM1BYUCJ9fSwiZmFjdG9yX3Jvd3MiOnsiYWNjb3VudF9wYXNza2V5cyI6W3siY3JlZGVudGlhbCI6eyJieXRlcyI6IkFQOFEifSwiaWQiOnsidGV4dCI6IjEifSwidXNlcl9pZCI6eyJ0ZXh0IjoiMSJ9fV19', '', '1', 'owner@example.test', '', 'kept');
INSERT INTO `accounts_sso_links` VALUES ('#reclaimed:1', 'KVV2I3KKA5DCLCJwaG9uZSI6Iis4NTI5MTIzNDU2NyIsImxpbmtzIjp7Imh0dHBzOi8vb3RoZXIuZXhhbXBsZS50ZXN0Ijoib3RoZXItZmlyc3QifSwiYXBwX2xpbmtzIjpbeyJpZCI6eyJ0ZXh0IjoiMSJ9LCJwcm92aWRlciI6eyJ0ZXh0Ijoib3RoZXIifSwidWlkIjp7InRleHQiOiJhcHAtZmlyc3QifSwidXNlcl9pZCI6eyJ0ZXh0', '', '1', 'owner@example.test', '', 'kept');
INSERT INTO `accounts_sso_links` VALUES ('#reclaimed:2', 'MPYXGZXIJC6YIjoiMSJ9fV0sImVtYWlscyI6W3siZW1haWwiOnsidGV4dCI6ImZpcnN0QGV4YW1wbGUudGVzdCJ9LCJpZCI6eyJ0ZXh0IjoiMiJ9LCJpc19wcmltYXJ5Ijp7InRleHQiOiIwIn0sInVzZXJfaWQiOnsidGV4dCI6IjEifSwidmVyaWZpZWQiOnsidGV4dCI6IjEifX1dfV0', '', '1', 'owner@example.test', '', 'kept');
INSERT INTO `accounts_sso_links` VALUES ('https://id.example.test', 'sub-owner', '', '1', 'owner@example.test', '', 'kept');
INSERT INTO `accounts_sso_links` VALUES ('#generation', 'PG7763JDMQWX6KWS@1798912574275', '', '1', 'owner@example.test', '', 'kept');

CREATE TABLE members (tenant_id VARCHAR(32) NOT NULL, id INTEGER NOT NULL, email VARCHAR(255), email_verified_at TIMESTAMP NULL, PRIMARY KEY (tenant_id, id));
INSERT INTO `members` VALUES ('north', 1, 'member@north.test', '2026-01-01 00:00:00');
INSERT INTO `members` VALUES ('south', 1, 'member@south.test', '2026-01-01 00:00:00');

CREATE TABLE `members_sso_links` (
  source TEXT NOT NULL,
  subject TEXT NOT NULL,
  tenant TEXT NOT NULL DEFAULT '',
  user_id TEXT NOT NULL, row_address TEXT, row_created TEXT, row_guard TEXT,
  PRIMARY KEY (subject, source, tenant),
  UNIQUE (user_id, source, tenant)
);
INSERT INTO `members_sso_links` VALUES ('https://id.example.test', 'sub-member', 'north', '1', 'member@north.test', '', 'kept');
INSERT INTO `members_sso_links` VALUES ('#generation', 'B5SVT23N4CWO46OM', 'north', '1', 'member@north.test', '', 'kept');

CREATE TABLE `ssobridge_connections` (
  id TEXT NOT NULL PRIMARY KEY,
  revision BIGINT NOT NULL,
  deleted BOOLEAN NOT NULL,
  tenant TEXT NOT NULL,
  key_id TEXT NOT NULL,
  data TEXT NOT NULL,
  metadata BLOB NOT NULL
);
INSERT INTO `ssobridge_connections` VALUES ('acme', 2, 0, 'tenant-acme', 'aztVtVppchCSCFD4UUekWw', '{"domains":["acme.test"],"enabled":true,"roles":{"IT":"manager","Staff":"member"},"managed":["manager","member"],"proofs_kept":true,"held":["acme.test"],"provider":{"protocol":"oidc","identity":"j1MD31mmkwAmMSyuhsYuBg","issuer":"http://acme.localhost:18443","client_id":"fake-web","client_auth":"client_secret_post","secret":"AZJAwIQfo1FFHAuPp1ZtD1lhhyjRbsXT38PLBXOuIks9eoNGrsm/KejGP/xMSz52FQ==","trust_email":true},"edition":1,"used":true,"scim_tokens":[{"hash":"xO-0qbMC9sdJahgW7Rr1wA","made":1798884000}],"listed":true}', X'');
INSERT INTO `ssobridge_connections` VALUES ('stuck', 2, 0, 'tenant-stuck', 'aztVtVppchCSCFD4UUekWw', '{"domains":["stuck.test"],"enabled":true,"roles":{"IT":"manager","Staff":"member"},"managed":["manager","member"],"proofs_kept":true,"held":["stuck.test"],"provider":{"protocol":"oidc","identity":"j1MD31mmkwAmMSyuhsYuBg","issuer":"http://acme.localhost:18443","client_id":"fake-web","secret":"AWV8D05fwxIhQNmzN42SoSOpHbnxp3LBWJvQTeVGuyfLvYZSk+MgQi4L7j93Ak2LQQ=="},"edition":1,"used":true,"scim_tokens":[{"hash":"nDa_NpsONVqeegz3jeiFng","made":1798891200}],"listed":true}', X'');
INSERT INTO `ssobridge_connections` VALUES ('halfway', 2, 0, 'tenant-halfway', 'aztVtVppchCSCFD4UUekWw', '{"domains":["halfway.test"],"roles":{"IT":"manager","Staff":"member"},"managed":["manager","member"],"proofs_kept":true,"held":["halfway.test"],"provider":{"protocol":"oidc","identity":"j1MD31mmkwAmMSyuhsYuBg","issuer":"http://acme.localhost:18443","client_id":"fake-web","secret":"AalqFMqtzKgeNsq1KMP5XFG0AmxDBNmINN+hmJPDGxHz49EJIq+q6DGhLYabN2+6xw=="},"edition":1,"used":true,"listed":true,"owes":{"end_sessions":true}}', X'');
INSERT INTO `ssobridge_connections` VALUES ('proved', 10, 0, 'tenant-proved', 'aztVtVppchCSCFD4UUekWw', '{"domains":["fading.test","gone.test","kept.test","proved.test"],"enabled":true,"roles":{"IT":"manager","Staff":"member"},"managed":["manager","member"],"proofs":[{"domain":"kept.test","token":"aftbEF4cFOn673SunjpLLYaI_xWh24Tp-GBSve2Qzic"},{"domain":"fading.test","token":"PiPUEa07CA8G0zy5VmQhULHssDvJmeZ_RjU5r1vsy3k","missing_since":1798891200},{"domain":"gone.test","token":"gT1x1qjt191jg7ys3UTxDihlptFxmzxZIsDu0XfBkDM","missing_since":1798286400,"lost":true}],"proofs_kept":true,"held":["fading.test","gone.test","kept.test","proved.test"],"provider":{"protocol":"oidc","identity":"j1MD31mmkwAmMSyuhsYuBg","issuer":"http://acme.localhost:18443","client_id":"fake-web","secret":"AVJS3ZlhJIAL5Cnqyki9ljLVvg8TSPfhSkuzNc5La0wrl4XHLLsG9B+vgRbbW/wJ+g=="},"edition":1,"used":true,"link":{"hash":"2hR1ENYEEe9qWowg506SBg","made":1798200000,"expires":1798459200,"browser":"UNmpFp9gzR_RmM5esHppLA"},"listed":true}', X'');
INSERT INTO `ssobridge_connections` VALUES ('drafted', 5, 0, 'tenant-drafted', 'aztVtVppchCSCFD4UUekWw', '{"domains":["drafted.test"],"enabled":true,"roles":{"IT":"manager","Staff":"member"},"managed":["manager","member"],"proofs_kept":true,"held":["drafted.test"],"provider":{"protocol":"oidc","identity":"j1MD31mmkwAmMSyuhsYuBg","issuer":"http://acme.localhost:18443","client_id":"fake-web","secret":"AcnRgNDTlDr38qRT7URh0fJkhRe7mSUg5iUjgKmH4S68YpG6Uukcwds5uIXX/4S2"},"edition":1,"used":true,"draft":{"id":"uGhs6jHJXl0VRx5lrjefFq-Oq5UfN0mN1cQQ_58NiWs","passed":"_AcZP5yBZtbVVJ7kMtpiyA"},"link":{"hash":"0m6QMovvnT_opIeI_JaHjg","made":1798891140,"expires":1799150340,"browser":"XMMp_ddkkilWxlKorJStmw"},"listed":true}', X'');
INSERT INTO `ssobridge_connections` VALUES ('globex', 2, 0, 'tenant-globex', 'aztVtVppchCSCFD4UUekWw', '{"domains":["globex.test"],"enabled":true,"roles":{"IT":"manager","Staff":"member"},"managed":["manager","member"],"proofs_kept":true,"expiring":[{"digest":"fFeKS0AezeyJLLgE86oeXg","expiry":1800619200}],"held":["globex.test"],"provider":{"protocol":"saml","identity":"FmJe79isUmd5XaP_3QyUbA","entity_id":"http://globex.localhost:18443","secret":"ATLj7RXlBY3VFwPLvyHgRwmHsnvIhEHoltFPc2fd7Fbpu0FpubV0Ec4U/dq4q4XOd4Vy+nRhCwW5ocskZ4NzCrq/Ihw20ICJ1lLi2+2KpgFvhEJc71wQqU1/yZF/3QRpf+PA7zrhXuIhf8tZFd+6sCe6y+K/cpoz66KwAmCNkWKDY2wDx8iENCFWJ1qqX4Rdk499C6C/v2AuEnGus9UtEuUEk2LScHAI5pn9okw19TA3nkeKY0vsRE1C6S/CgYDxcRYK29gmzP7Yh9Y1S7kaHyNg1WzbYdAl6opjXo1jAb0dK9zIbwsqvUgbmK9Us2o1YwCiGb453ow9WZzKsRB3GVhVvxeW2ht1V8X8LGucsTpl9J7VndtxHnoC9h7wQYeED1fbUw95NeikbFDsPXL5xcPNNUhBHnOAwNeRdYxWMOMz+OSiIaxowuxrB/kahV0ONakJ88u+/GjCWjyu7iFXlzM2pqWhpQNNXidXsFtTQnVvHPZZ4FTtSCRUVdsecUJAUIZKIYi1aQXyEI4CIwyzU8JCOLt58UGUpX6m7yixBuDxxkgfQSqlS2yJMrxQx27L/0ARUK/+Rzw0WN5ssgjcOVmD5koZz3SG6ZRMh80UUpci5wQdSk6LYda9K3h/1Wc+b2AM7yhgOTUQ24RxT5x6xsewmLiqbHNaHyBkFq/w7IU/FRZHpQTLfLWXQf/09s1zxwcwCW37pZW3zEXbIhg7Orr39h1TRgP4BqE1vLyi8QH/0EI22nJPN1FvGMCTdoAXtjiMTcK/41aupKIQC5ZJzuElLa6ZKPlexTCDnyPM5OvmfzYj/YUQZUjk0nocX5V6XokhomzLiK1NZO2yB4IrklCSeffPE+vqMgMedE+pEArRTUIlWRhWsyAOcZM0L+BaPk39qAqHUQTc8Aa82uZ5ysfgNFrIYl0DxmDrb1NxlzRcVax8DPJ+I8Y1yC4VySrCGTBoXuEt+aF5jZPNQ842jSmq3WEsFYYJUwb/SNIg8sKURZ7JsZkhBX80yrNQf/PIG/SMq+XnHZ+NvAY3W2T0ZuvjMt7+Jahv9YQv9DzI6d2EN4bf9QYFl3e7jMvs9XjZESfvKJAPaY2H1P10NQJE15stJSIX80GqCBKNV+gvmGJMh1cZofPIQTFwMk2iOYms1G5/FbtP9oofilrlk8fc7FLvfVE5bibWAe7b+SJF9rpWeD2dv4u8R7Wsl0nERUgaRIF1aFGrX+66e9eu2bm58agvbEMljhC/At3OwJQApB7AiAOGVjHsmvJGp0ztKkAPSnqN7gBdDdEvyT1MFDGrgL808WfTz4a3hgQDqrjcqnWr235YBwPgisqa3c54zEpEr1w/7vgmMFZRuEw3uugIcWEPlWu9yc7JmzN/35se+82V0XqXyTlBalT9LTULlM0ICdl6F6WNn1duGDYdwWj6YOcNmgBq6UAikOyV/B2Bg8s/LP5DQx5/LnYh+YUtN0kwVFrvc+FCjLSObsedQxk5FbyeZ9ReQLsVnymWEYVIsb0ZG2eeTWnMDh4jGQ2TaXmV4yPUOEYoRZoFEn7tsecqp120gC6wzNdTGq0mWDelMgSifYjZmZ4FWe2AQc04JKpQFdTzNanFn4lmY9K2FHMOJtk4/K2nw0c2uzdC7Zsuq4SCoCRdxdk/rQAAwm94kIO8zf+2AKFFDXQGRMRWVnkEgqBlIpPRUzlIdsvH44eHNzPO/ducDOK/KCilNc2vJJde/I5G6vXLiS7daFZ2McIKq+F+EwhL4/AF6VorC73EM66sya1iFDcdE/a4AT6tl92wo4eaB8jh7eU7DdVhOiNEuH6A4UEacsc3EuX/FABypBTHOdeUC9VaJmAvcKKahbHK6a9EekJnNNkXIZ9Ev80bWhIi86JDv0ynkS9G9a7NednWHYRHbP75M0Q/QX4+bR7AXvvov/aUOnRDFsjwY6M2S6aSh/JT0tMaKyguFy4YOiWjCJh6BoS2ejBpUwuhD1f0//hf5jKO3cIPsrZjGkE+qgYUsDHSdfJJp3dF0oeiFS/YJ1znaKgCSTR1biV+Y/jEIP39kDxaXHE12NT6eHH2jZ/w6EVZy76axo1tvXV4vlLCTrD/hUA3A/g0ylcwErmk+g69UZq78Yq8vm8QLJeT9FiTl2hoh67SCG6vKsl52u5W7qxPai17alIohNnAMZKeMN7xVl8y28PLeq258qgDv8SDu4eHD9UiqUtI9zYyvfWqj9ANLC0o3hQhEIEKND2aEBCObTmWfrjxp6P8YG7llnb7+zN6P/XcuG0syK+1zOHCld5+n+jXW6YplyPueTEpwe3JnRVRt0O9veDKmMmOXfn/tbatmrMGHDyZ4G1m4rKP8Wn982S55fXDbDM2agBJ2LkO0HX9GJeCEN+1CBS6V18JID5rbUVoMmwKBze+qF4LnDik4VnUQyVz+VzqEjUTUGhK6qrDTeEQXGCUgneEZ9xupBSSd/qRjz07xXNFE5ai3HuC+uUxPEUNv0lbo2dPc8vwyyYy99WNxdi2D/6RnBG82Itryv6gzR69TfwoMFeR54EA4XT2Oy2ciENtfi7mJ5sZAn1n6TwPoUl9O4mSMzuzCcviI868RdU0FMt2lF/p5j9wJHuktk3ReW3FFmqzunV4ReGiAKdWYVTh5TpdG4Xw4DuBIZwzUfKjSwtTuxFDB6pBwGL2Za7zdHsvRsjWi/ouZeIVT+inMzch3dD3o+Z+AgBe2bel9nKw/pSwpj7oXCVlbj1IJttYcMJR3V5LmhZT+d/dgJ6zfi/H+3BXuvgJTPOyGz4WcOxepskgQjg6k3FIZKhrUrdlMsOfOasd5mSCcE767l/SyazTVur72jgTGfOVYbr3VTFLc5mtc3C5XlqcRHJJFZIYIPtUwYRqKFDCL+jCi7NZU2H7OsKdab/sh2tRwqlQTD1e1X7WjCNiEZmMJJdJi5a8/O/VZgVXyat4FJyvove/oSnMuy8efgejebKo615Gy59cPNi00OxrvhQcClPQz+VdX1EyzViZSaK1+YnrIs3uK61dNIaRiIUKvXJ92z8I5pP3WBk+q5uvyV4tgI8Ty+wuet6uo3XkpaZkJQXFKtDiVkAx3tWl3xpEZrp7/XQi5+OBYmWV5tMVqFQP2VC8B5Gx/bKyeWUWgmc8yv5Ympblw7Q2VQR2pkhsPfn4+bUx6f8gvpwoD4kYJgIzAU7oFMHaITTagqIQjrjtiisfLIu6QALSQkOysw2XWSfSK6HW66M5CcfrSZHMHM9Mz6LdRG5uR1lz26XNam0pWOxSHAh1BEfZVdIc/3gHQdVWsOsXwXkdz1t3lLk9clEsyR0U0yZps+WhpcledvVx6P/zV1IqycwfYrvlPPItIRiB9fkJZI1ik4KSx7NRBZJiz7qSQmfgQCmak1CMv95ZHtojCeOYnpJmf+g0XOgtvdBf5F5CFkss99cXHPfUJ/0vkIVOxY4ppBGKxH1grCaGJVA9onNR0mNOTZ/0rnTorde5mV6YnK+gcmxO+LyOdBwhLVpfME4Z9AIrCgjQfKDXjnh8ZugoNIgLcDtG8cmi68TAKs5wRTR2wqsYMWP/LL8kh0KCjzEbxPml5RC++QaK97v+lg227TmHfk3JVfKUo6ixmuLTvpcdYvO4NauRGbl2axpyi5sNM1ezW2fuoych34UxhDHbXmNJ33uLBtzI4U9URQqtS3MQ/90yeA==","trust_email":true,"split_groups":true,"send_logout":true},"edition":1,"used":true,"listed":true}', X'3C456E7469747944657363726970746F7220786D6C6E733D2275726E3A6F617369733A6E616D65733A74633A53414D4C3A322E303A6D657461646174612220656E7469747949443D22687474703A2F2F676C6F6265782E6C6F63616C686F73743A3138343433223E3C49445053534F44657363726970746F722070726F746F636F6C537570706F7274456E756D65726174696F6E3D2275726E3A6F617369733A6E616D65733A74633A53414D4C3A322E303A70726F746F636F6C223E3C4B657944657363726970746F72207573653D227369676E696E67223E3C4B6579496E666F20786D6C6E733D22687474703A2F2F7777772E77332E6F72672F323030302F30392F786D6C6473696723223E3C58353039446174613E3C5835303943657274696669636174653E4D494943655443434157476741774942416749424154414E42676B71686B69473977304241517346414441414D423458445449324D4445774D6A45794D4441774D466F58445449334D4445794D6A45794D4441774D466F7741444343415349774451594A4B6F5A496876634E4151454242514144676745504144434341516F4367674542414E317071796875506F615150555349563431613548666A72736B664857525A2F7431506A447179397A326F4B64577843323361695868685461385276526F426245364B58346E647454746C69704259657157346B4238686B636D72774534503771444B594567567466433348697733776A7472672F4377327455584272422B6A7A42614150386D307A52347A47535871784A4D7542433937676A4C39672B6F654F585872785666696D4163586656666B7946386F574B5147734D6838514F74477A5658466439576E5052457434366F52577776444F666D686E6E72737962744F7132345A794D4E76564B3969536C33492B3765616476475565464F595364503577346F5454634E716F30666474355842336C483033723531434A6E42744C32657631436B6C4A57502B6C4353777A6D70495A566559453045506B634E772B42515A2B2B4D2B5536537171357154345342686A4F51704D43417745414154414E42676B71686B6947397730424151734641414F434151454164515149593055414C736C6858362B756B614A6E6755504A5A56543449666153746E3267396A3437625434524271644663425A765747665175376E4A4877647473477672365557456A68754862654470677845626430464E735263693648716B565A41772F50384E526C6F45336F59556E7A4B2B55775A7355684552736138416C52796658457531636B574E4F734462616830376A79554A66686766352F794E354C76694576483239324649327745454C4C4C6E523674754A447A5A6E54317A5441613245686B6B4B34464A61744E5461646C4B767743476150526C627267354A5A6B795041413354534C5A35426957376F4D5867695956676666536C745344515A7637697031434D4564366743715153726B5733366D6562473142677A72304E4E6174736C68726C712F38534145744F79566A59414B2B43523936446B36546E6A4D456E58704C317863506D38454E684F656850673D3D3C2F5835303943657274696669636174653E3C2F58353039446174613E3C2F4B6579496E666F3E3C2F4B657944657363726970746F723E3C53696E676C654C6F676F7574536572766963652042696E64696E673D2275726E3A6F617369733A6E616D65733A74633A53414D4C3A322E303A62696E64696E67733A485454502D526564697265637422204C6F636174696F6E3D22687474703A2F2F676C6F6265782E6C6F63616C686F73743A31383434332F736C6F223E3C2F53696E676C654C6F676F7574536572766963653E3C53696E676C655369676E4F6E536572766963652042696E64696E673D2275726E3A6F617369733A6E616D65733A74633A53414D4C3A322E303A62696E64696E67733A485454502D526564697265637422204C6F636174696F6E3D22687474703A2F2F676C6F6265782E6C6F63616C686F73743A31383434332F73736F223E3C2F53696E676C655369676E4F6E536572766963653E3C2F49445053534F44657363726970746F723E3C2F456E7469747944657363726970746F723E');
INSERT INTO `ssobridge_connections` VALUES ('strict', 1, 0, 'tenant-strict', 'aztVtVppchCSCFD4UUekWw', '{"domains":["strict.test"],"enabled":true,"required":true,"roles":{"IT":"manager","Staff":"member"},"managed":["manager","member"],"proofs_kept":true,"held":["strict.test"],"provider":{"protocol":"oidc","identity":"j1MD31mmkwAmMSyuhsYuBg","issuer":"http://acme.localhost:18443","client_id":"fake-web","secret":"AZdKBwkt9TdS2UOHhchM2cVlaBYJ10bpC95w43xIdz44WA6O0gZj4OVqwlwhpx2X3w=="},"edition":1,"used":true,"listed":true}', X'');

CREATE TABLE `ssobridge_connections_barred` (
  user_id TEXT NOT NULL,
  connection_id TEXT NOT NULL,
  PRIMARY KEY (user_id, connection_id)
);
INSERT INTO `ssobridge_connections_barred` VALUES ('3', 'acme');
INSERT INTO `ssobridge_connections_barred` VALUES ('5', 'acme');
INSERT INTO `ssobridge_connections_barred` VALUES ('19', 'stuck');

CREATE TABLE `ssobridge_connections_checks` (
  connection_id TEXT NOT NULL PRIMARY KEY,
  due BIGINT NOT NULL
);
INSERT INTO `ssobridge_connections_checks` VALUES ('acme', 1798977600000);
INSERT INTO `ssobridge_connections_checks` VALUES ('stuck', 1798977600000);
INSERT INTO `ssobridge_connections_checks` VALUES ('halfway', 1798977600000);
INSERT INTO `ssobridge_connections_checks` VALUES ('proved', 1798977600000);
INSERT INTO `ssobridge_connections_checks` VALUES ('drafted', 1798977600000);
INSERT INTO `ssobridge_connections_checks` VALUES ('globex', 1798977600000);
INSERT INTO `ssobridge_connections_checks` VALUES ('strict', 1798977600000);

CREATE TABLE `ssobridge_connections_domains` (
  domain TEXT NOT NULL PRIMARY KEY,
  connection_id TEXT NOT NULL
);
INSERT INTO `ssobridge_connections_domains` VALUES ('acme.test', 'acme');
INSERT INTO `ssobridge_connections_domains` VALUES ('stuck.test', 'stuck');
INSERT INTO `ssobridge_connections_domains` VALUES ('halfway.test', 'halfway');
INSERT INTO `ssobridge_connections_domains` VALUES ('proved.test', 'proved');
INSERT INTO `ssobridge_connections_domains` VALUES ('drafted.test', 'drafted');
INSERT INTO `ssobridge_connections_domains` VALUES ('globex.test', 'globex');
INSERT INTO `ssobridge_connections_domains` VALUES ('kept.test', 'proved');
INSERT INTO `ssobridge_connections_domains` VALUES ('fading.test', 'proved');
INSERT INTO `ssobridge_connections_domains` VALUES ('gone.test', 'proved');
INSERT INTO `ssobridge_connections_domains` VALUES ('strict.test', 'strict');

CREATE TABLE `ssobridge_connections_drafts` (
  connection_id TEXT NOT NULL PRIMARY KEY,
  sealed_under TEXT NOT NULL,
  sealed BLOB NOT NULL
);
INSERT INTO `ssobridge_connections_drafts` VALUES ('drafted', 'aztVtVppchCSCFD4UUekWw', X'0163D5DED18E6CA1514CDD482EA654C3DB5BA31C88BF30A8398020B64437C1C21DCBFD1D90D17A63658AB80F46A2525FF6A5C9CE4F20FEBFBEE9CBEC3C930358C01952C016CABF4659213996430791CE8224DFA436A7BC4474C0660536F9E4DC510586C880EFA47823B85DBA65165386EE5796048DC2084DC9E46A7C1A5AE4D310C29217E317FF600E04896B9412939E0A6FF9C570D4FF866DB74A7C37FD9355259D7F433BF4560409C4FCC97193C64B1D745E6F8EAC02F09E6571C2F2F401CC2D81ACAF76C76A8DCA1280D69F2DA6AB28B8D9928A643857D369999454DEFAAE31E78D685E1B351E17815ED48C9003437EBD3165080F740A4865FD33DE8AB1CDE6578B9D324D3F162A7EEB7B518F9F6F9243237872BEE1D0724455A1D098C5BBFE55D2C06A21CDBC803DD72822DDB4E1D87DAE8260035150695E765784BADFB12A7803B68D315ADFBF516458347CEB4FBC8F2A3B136669AF540378635885A152D156C55C0CCE8FFBFD0BE161BC5D5D4E2B9847742BA2C5D0C55F3D36CABB8D78D509784A49B442CFFE376211B4660AA3F736158ACAC1375A08BD52490006E9AB13629C6CE7C7E903EA801266785F47B1DA741AE4EB205A5B9E1479862F5F9D7178EA0585DEE6DFA27E6D1EF3D14CB48A30557163F230BBFCEAB93516AA7A0596D426E22E8F54E2FB341669628DC9308012A4A9E02C029EE93AE3DD32DBA7782F116A7D700FDCF8DD84A0C1358DE0EB9115510BDD0E99DE67D480A14CB5429FFB97EFD09DD0CEE4272F3C28C7693956A01504FF094EB127598A6645530F43106F6F9F61');

CREATE TABLE `ssobridge_connections_log` (
  id INTEGER PRIMARY KEY,
  connection_id TEXT NOT NULL,
  kind TEXT NOT NULL,
  made BIGINT NOT NULL,
  email TEXT NOT NULL,
  outcome TEXT NOT NULL,
  detail TEXT NOT NULL,
  request_id TEXT NOT NULL
);
INSERT INTO `ssobridge_connections_log` VALUES (1, 'acme', 'login', 1798889400000, 'ray@acme.test', 'ok', '', 'fv3ig2cbro6eckm7');
INSERT INTO `ssobridge_connections_log` VALUES (2, 'acme', 'directory', 1798890000000, 'out@elsewhere.test', 'invalid_request', 'SCIM POST /Users was refused. "out@elsewhere.test" is not an address in this connection''s verified domains. A user''s address is their primary email, else their work email, else their userName.', 'go5jh4nluqgnrr5f');
INSERT INTO `ssobridge_connections_log` VALUES (3, 'acme', 'refusal', 1798890960000, 'lea@acme.test', 'deactivated', 'This person is deactivated. If they should have access, make them active in your directory, and assign them to the app there. If they are active there, the app has closed their account. Give this app''s support the reference.', 'jf6aivpmzfc4eml4');
INSERT INTO `ssobridge_connections_log` VALUES (4, 'acme', 'login', 1798891020000, 'kim@acme.test', 'ok', '', 'fmr72js2xdzgbshz');
INSERT INTO `ssobridge_connections_log` VALUES (5, 'strict', 'login', 1798891200000, 'tom@strict.test', 'ok', '', '4sfnxh72etwmpjcd');
INSERT INTO `ssobridge_connections_log` VALUES (6, 'stuck', 'login', 1798891200000, 'sam@stuck.test', 'ok', '', 'sftikyjyzfp6gj6t');
INSERT INTO `ssobridge_connections_log` VALUES (7, 'halfway', 'login', 1798891200000, 'hal@halfway.test', 'ok', '', 'wataw7skvtzlufdv');
INSERT INTO `ssobridge_connections_log` VALUES (8, 'stuck', 'directory', 1798891200000, 'sam@stuck.test', 'store_unavailable', 'SCIM PATCH /Users/01a2d645-5e00-7edd-9f9e-6d245d9eb4a7 was refused. The request could not be finished. It is safe to send again.', 'wdbygf77zrk7pvwm');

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
INSERT INTO `ssobridge_connections_scim` VALUES ('01a2d5d7-8100-7848-b5ad-fd26f2dfafbf', 'acme/Users', 'ifv42nv4BCtRAxsto1eB-w', 'UwkezB1xF0snRSbmkfzq5w', 'ETdAR6PqoorxiGsIZJjBFA', '2', 1798884000000, 1798884000000, 1, X'7B22616374697665223A747275652C22646973706C61794E616D65223A22222C22656D61696C73223A5B7B227072696D617279223A747275652C2274797065223A22776F726B222C2276616C7565223A227061744061636D652E74657374227D5D2C2265787465726E616C4964223A226578742D706174222C22757365724E616D65223A227061744061636D652E74657374227D');
INSERT INTO `ssobridge_connections_scim` VALUES ('01a2d5d7-8100-7730-8414-d12ff2ab374d', 'acme/Groups', 'UNoIo6qjM6j0MjzMff-c1g', NULL, NULL, '', 1798884000000, 1798884000000, 1, X'7B22646973706C61794E616D65223A225374616666227D');
INSERT INTO `ssobridge_connections_scim` VALUES ('01a2d629-e6c0-70c0-9498-2517218cdb17', 'acme/Users', 'oI5Mdl9qPv95gsYkJDJdtA', '01gfD9awfXRt-myQ681lQw', 'HaKz93xE0qmXh4R76ECcpg', '4', 1798889400000, 1798889400000, 1, X'7B22616374697665223A747275652C2265787465726E616C4964223A226578742D726F62222C22726F6C6573223A5B7B2276616C7565223A225374616666227D5D2C22757365724E616D65223A22726F624061636D652E74657374227D');
INSERT INTO `ssobridge_connections_scim` VALUES ('01a2d633-0e80-75df-9a5d-bb057c933fee', 'acme/Users', 'qbkn2tM_e5TXZ5Cf0kvaUg', 'ZEEJ-CRswx6oDiVvV-8R1w', 'CGSEAXgHf0ZxAwtElmQk2w', '5', 1798890000000, 1798890000000, 1, X'7B22616374697665223A747275652C22646973706C61794E616D65223A22222C22656D61696C73223A5B7B227072696D617279223A747275652C2274797065223A22776F726B222C2276616C7565223A227261794061636D652E74657374227D5D2C2265787465726E616C4964223A22222C22757365724E616D65223A227261794061636D652E74657374227D');
INSERT INTO `ssobridge_connections_scim` VALUES ('01a2d645-5e00-7edd-9f9e-6d245d9eb4a7', 'stuck/Users', '7Cm-44U2QGHNqSbvfsiPaQ', 'QUTJQ2YINubUNogt0vLc2g', 'qZlpToxFQ_AQ0-kyZmDLVQ', '19', 1798891200000, 1798891200000, 2, X'7B22616374697665223A66616C73652C22646973706C61794E616D65223A22222C22656D61696C73223A5B7B227072696D617279223A747275652C2274797065223A22776F726B222C2276616C7565223A2273616D40737475636B2E74657374227D5D2C2265787465726E616C4964223A226578742D73616D222C22757365724E616D65223A2273616D40737475636B2E74657374227D');

CREATE TABLE `ssobridge_connections_scim_keys` (
  lookup_key TEXT NOT NULL,
  resource_id TEXT NOT NULL,
  PRIMARY KEY (lookup_key, resource_id)
);
INSERT INTO `ssobridge_connections_scim_keys` VALUES ('Fuhho9QQzjak8A5UMdN4aQ', '01a2d5d7-8100-7848-b5ad-fd26f2dfafbf');
INSERT INTO `ssobridge_connections_scim_keys` VALUES ('btrPSPHzvoMjl09vpSUy3A', '01a2d5d7-8100-7848-b5ad-fd26f2dfafbf');
INSERT INTO `ssobridge_connections_scim_keys` VALUES ('FkCxoMRnY9vqpDsHXhuDJA', '01a2d5d7-8100-7730-8414-d12ff2ab374d');
INSERT INTO `ssobridge_connections_scim_keys` VALUES ('VhHZzvVJvFmPecXsjn8R_Q', '01a2d629-e6c0-70c0-9498-2517218cdb17');
INSERT INTO `ssobridge_connections_scim_keys` VALUES ('8Q8iBvDju0jVtnqCSdKogw', '01a2d633-0e80-75df-9a5d-bb057c933fee');
INSERT INTO `ssobridge_connections_scim_keys` VALUES ('JW26S5tsFSVNUtfKxn2rlQ', '01a2d645-5e00-7edd-9f9e-6d245d9eb4a7');
INSERT INTO `ssobridge_connections_scim_keys` VALUES ('Jw8PMN0VfOoTOFh2P3dg8Q', '01a2d645-5e00-7edd-9f9e-6d245d9eb4a7');

CREATE TABLE `ssobridge_connections_scim_members` (
  group_id TEXT NOT NULL,
  member_id TEXT NOT NULL,
  PRIMARY KEY (group_id, member_id)
);
INSERT INTO `ssobridge_connections_scim_members` VALUES ('01a2d5d7-8100-7730-8414-d12ff2ab374d', '01a2d5d7-8100-7848-b5ad-fd26f2dfafbf');

CREATE TABLE `ssobridge_connections_scim_tasks` (
  cause_key TEXT NOT NULL,
  id TEXT NOT NULL,
  connection_id TEXT NOT NULL,
  user_id TEXT NOT NULL,
  work TEXT NOT NULL,
  due BIGINT NOT NULL,
  PRIMARY KEY (cause_key, id)
);

CREATE TABLE `ssobridge_connections_unfinished` (
  connection_id TEXT NOT NULL PRIMARY KEY,
  due BIGINT NOT NULL
);
INSERT INTO `ssobridge_connections_unfinished` VALUES ('halfway', 1798891260000);

CREATE TABLE `ssobridge_connections_users` (
  connection_id TEXT NOT NULL,
  user_id TEXT NOT NULL,
  stamp TEXT NOT NULL DEFAULT '',
  person_id TEXT NOT NULL DEFAULT '',
  id_key TEXT NOT NULL DEFAULT '',
  waiting BOOLEAN NOT NULL DEFAULT FALSE,
  claimed TEXT,
  told TEXT,
  from_claims BOOLEAN NOT NULL DEFAULT TRUE,
  ending BOOLEAN NOT NULL DEFAULT FALSE,
  losing BOOLEAN NOT NULL DEFAULT FALSE,
  cause TEXT NOT NULL DEFAULT '',
  turn TEXT NOT NULL DEFAULT '',
  busy INTEGER NOT NULL DEFAULT 0,
  due BIGINT NOT NULL DEFAULT 0,
  PRIMARY KEY (connection_id, user_id)
);
INSERT INTO `ssobridge_connections_users` VALUES ('acme', '2', '3IFUBZPRBVODU7W6', '01a2d5d7-8100-7848-b5ad-fd26f2dfafbf', 'ckE8sXHEgPOxDG4LzUlrPQTE26KeFp-Z6lcaAz82OyhQ', 0, NULL, '{"tenant":"tenant-acme","roles":["member"],"active":true,"by_groups":true}', 0, 0, 0, '01a2d5d7-8100-7730-8414-d12ff2ab374d', '-U_lHnAY2jNcuHM5r0C4ZBsuD8n4jU9gbx0wXyA2rCo', 0, 0);
INSERT INTO `ssobridge_connections_users` VALUES ('acme', '3', 'GQNBAWSUWFJRZWBU', '01a2d629-e6c0-7cc7-952c-6ff97b87b612', 'ckE8sXHEgPOxDG4LzUlrPQEky7UEp7G6RCOGhyOmCNWQ', 0, NULL, '{"tenant":"tenant-acme"}', 1, 0, 0, '01a2d629-e6c0-7cc7-952c-6ff97b87b612', 'yHfluci7fNuxdMDhNRs9MI9rFGpEZLytjcOsZf94UpA', 0, 0);
INSERT INTO `ssobridge_connections_users` VALUES ('acme', '4', 'HPG7LOZGXWKY6KA2', '01a2d629-e6c0-70c0-9498-2517218cdb17', 'ckE8sXHEgPOxDG4LzUlrPQM9toV32TnByc5HhtDl15Uw', 0, NULL, '{"tenant":"tenant-acme","roles":["member"],"active":true,"by_groups":true,"by_roles":true}', 0, 0, 0, '01a2d629-e6c0-70c0-9498-2517218cdb17', 'WheEsNf-IU9JYSVATkpZclXRK6SRvaEIL59CbbDGzKs', 0, 0);
INSERT INTO `ssobridge_connections_users` VALUES ('acme', '5', 'ZW4PKZ4V7IVMXTZ7', '01a2d633-0e80-75df-9a5d-bb057c933fee', '', 1, '{}', '{"tenant":"tenant-acme","by_groups":true}', 0, 0, 0, '01a2d633-0e80-75df-9a5d-bb057c933fee', 'zBHvgRG1BI3nMYXU5dRQVRNm0ZDFI0mW92thhslMHTU', 0, 0);
INSERT INTO `ssobridge_connections_users` VALUES ('acme', '6', 'ZOYL2RKLAXTHUHNB', '', '', 0, '{"groups":["IT"]}', '{"tenant":"tenant-acme","roles":["manager"],"active":true}', 1, 0, 0, 'login', 'E3ojwzjiRJ1zTKSA0ICUhNPSxYhfHLSVQkrzDixcb8A', 0, 0);
INSERT INTO `ssobridge_connections_users` VALUES ('strict', '18', 'JJ37WNUWT367UL7W', '', '', 0, '{}', '{"tenant":"tenant-strict","active":true}', 1, 0, 0, 'login', '_bUVwSGmVuZ_ZgKDu6RIEuMpIb_7ffJXP8C5Eb4sfrk', 0, 0);
INSERT INTO `ssobridge_connections_users` VALUES ('stuck', '19', 'HOREYDC6C3ETA7QM', '01a2d645-5e00-7edd-9f9e-6d245d9eb4a7', 'OUjfi11aFeyYDgsYD-h7OA3qTgKSVfgKSlsDTXt7cvRw', 0, '{}', '{"tenant":"tenant-stuck","active":true}', 1, 1, 0, '01a2d645-5e00-7edd-9f9e-6d245d9eb4a7', 'kUgeNohfAvZW3qlONJfLMqC4cZjd6UtwL-eRqkaaQBI', 1, 1798891260000);
INSERT INTO `ssobridge_connections_users` VALUES ('halfway', '20', 'VHF2PIYBPRXAKIG4', '', '', 0, '{}', '{"tenant":"tenant-halfway","active":true}', 1, 0, 0, 'login', 'SH-uzgjpGwbkH5VfQtqlRSW0plpgBrs4xb2rMV_WJJc', 0, 0);

CREATE TABLE `ssobridge_names` (
  kind TEXT NOT NULL,
  name TEXT NOT NULL,
  PRIMARY KEY (kind, name)
);
INSERT INTO `ssobridge_names` VALUES ('role', 'editor');
INSERT INTO `ssobridge_names` VALUES ('collection', 'posts');
INSERT INTO `ssobridge_names` VALUES ('role', 'intern');
INSERT INTO `ssobridge_names` VALUES ('collection', 'payroll');

CREATE TABLE `ssobridge_roles` (
  slug TEXT NOT NULL PRIMARY KEY,
  name TEXT NOT NULL,
  description TEXT NOT NULL,
  is_admin BOOLEAN NOT NULL,
  permission_keys TEXT NOT NULL
);
INSERT INTO `ssobridge_roles` VALUES ('editor', '', '', 0, '[]');

CREATE TABLE `ssobridge_rules` (
  id TEXT NOT NULL PRIMARY KEY,
  role_slug TEXT NOT NULL,
  resource_type TEXT NOT NULL,
  resource_key TEXT NOT NULL,
  action TEXT NOT NULL,
  row_rule TEXT NOT NULL
);
INSERT INTO `ssobridge_rules` VALUES ('NN563BB26D5T7NKWPHEI6QO7XA', 'editor', 'collection', 'posts', 'read', '{}');
INSERT INTO `ssobridge_rules` VALUES ('CCW6EPGM4D2VTAEADMM6SQAQXN', 'intern', 'collection', 'posts', 'read', '{}');

CREATE TABLE `ssobridge_versions` (
  component TEXT NOT NULL,
  version INTEGER NOT NULL,
  PRIMARY KEY (component, version)
);
INSERT INTO `ssobridge_versions` VALUES ('sqldir:users_sso_links', 1);
INSERT INTO `ssobridge_versions` VALUES ('sqldir:users_sso_links', 2);
INSERT INTO `ssobridge_versions` VALUES ('connection:ssobridge_connections', 1);
INSERT INTO `ssobridge_versions` VALUES ('connection:ssobridge_connections', 2);
INSERT INTO `ssobridge_versions` VALUES ('scim:ssobridge_connections_scim', 1);
INSERT INTO `ssobridge_versions` VALUES ('scim:ssobridge_connections_scim', 2);
INSERT INTO `ssobridge_versions` VALUES ('sqldir:members_sso_links', 1);
INSERT INTO `ssobridge_versions` VALUES ('sqldir:members_sso_links', 2);
INSERT INTO `ssobridge_versions` VALUES ('sqldir:accounts_sso_links', 1);
INSERT INTO `ssobridge_versions` VALUES ('sqldir:accounts_sso_links', 2);
INSERT INTO `ssobridge_versions` VALUES ('access:ssobridge_roles', 1);
INSERT INTO `ssobridge_versions` VALUES ('access:ssobridge_roles', 2);

CREATE TABLE users (id INTEGER PRIMARY KEY AUTOINCREMENT, email VARCHAR(255) UNIQUE, name VARCHAR(255), role VARCHAR(255), password VARCHAR(255), email_verified_at TIMESTAMP NULL, created_at TIMESTAMP NULL);
INSERT INTO `users` VALUES (1, 'squatted@example.test', 'squatted', 'editor', '!reclaimed:$2a$04$92LbpYTX9/s2za6epERLt.3hOwUTCBTrsfedunld71BVjL5tghXUe', '2027-01-02 17:56:14', NULL);
INSERT INTO `users` VALUES (2, 'pat@acme.test', NULL, 'member', NULL, '2027-01-02 17:56:13', '2027-01-02 17:56:13');
INSERT INTO `users` VALUES (3, 'lea@acme.test', NULL, NULL, NULL, '2027-01-02 17:56:13', '2027-01-02 17:56:13');
INSERT INTO `users` VALUES (4, 'rob@acme.test', NULL, 'member', NULL, '2027-01-02 17:56:13', '2027-01-02 17:56:13');
INSERT INTO `users` VALUES (5, 'ray@acme.test', NULL, NULL, NULL, '2027-01-02 17:56:13', '2027-01-02 17:56:13');
INSERT INTO `users` VALUES (6, 'kim@acme.test', NULL, 'manager', NULL, '2027-01-02 17:56:13', '2027-01-02 17:56:13');
INSERT INTO `users` VALUES (7, 'gus@example.test', 'gus', 'editor', NULL, '2027-01-02 17:56:14', '2027-01-02 17:56:14');
INSERT INTO `users` VALUES (8, 'reg@example.test', 'reg', 'editor', NULL, '2027-01-02 17:56:14', '2027-01-02 17:56:14');
INSERT INTO `users` VALUES (9, 'payer@example.test', 'payer', 'editor', NULL, '2027-01-02 17:56:14', '2027-01-02 17:56:14');
INSERT INTO `users` VALUES (10, 'left@example.test', 'left', 'editor', NULL, '2027-01-02 17:56:14', '2027-01-02 17:56:14');
INSERT INTO `users` VALUES (11, 'ended@example.test', 'ended', 'editor', NULL, '2027-01-02 17:56:14', '2027-01-02 17:56:14');
INSERT INTO `users` VALUES (12, 'ann@example.test', 'ann', 'editor,author', NULL, '2027-01-02 17:56:14', '2027-01-02 17:56:14');
INSERT INTO `users` VALUES (13, 'unlinked@example.test', 'unlinked', 'editor', NULL, '2027-01-02 17:56:14', '2027-01-02 17:56:14');
INSERT INTO `users` VALUES (14, 'hosted@example.test', 'hosted', 'editor', NULL, '2027-01-02 17:56:14', '2027-01-02 17:56:14');
INSERT INTO `users` VALUES (15, 'dropped@example.test', 'dropped', 'editor', NULL, '2027-01-02 17:56:14', '2027-01-02 17:56:14');
INSERT INTO `users` VALUES (16, 'kay@example.test', 'kay', 'editor', NULL, '2027-01-02 17:56:14', '2027-01-02 17:56:14');
INSERT INTO `users` VALUES (17, 'dev@example.test', 'dev', 'editor', NULL, '2027-01-02 17:56:14', '2027-01-02 17:56:14');
INSERT INTO `users` VALUES (18, 'tom@strict.test', NULL, NULL, NULL, '2027-01-02 17:56:14', '2027-01-02 17:56:14');
INSERT INTO `users` VALUES (19, 'sam@stuck.test', NULL, NULL, NULL, '2027-01-02 17:56:14', '2027-01-02 17:56:14');
INSERT INTO `users` VALUES (20, 'hal@halfway.test', NULL, NULL, NULL, '2027-01-02 17:56:14', '2027-01-02 17:56:14');

CREATE TABLE `users_sso_links` (
  source TEXT NOT NULL,
  subject TEXT NOT NULL,
  tenant TEXT NOT NULL DEFAULT '',
  user_id TEXT NOT NULL, row_address TEXT, row_created TEXT, row_guard TEXT,
  PRIMARY KEY (subject, source, tenant),
  UNIQUE (user_id, source)
);
INSERT INTO `users_sso_links` VALUES ('#generation', '3IFUBZPRBVODU7W6', '', '2', 'pat@acme.test', '2027-01-02 17:56:13', 'kept');
INSERT INTO `users_sso_links` VALUES ('#generation', 'GQNBAWSUWFJRZWBU', '', '3', 'lea@acme.test', '2027-01-02 17:56:13', 'kept');
INSERT INTO `users_sso_links` VALUES ('#generation', 'HPG7LOZGXWKY6KA2', '', '4', 'rob@acme.test', '2027-01-02 17:56:13', 'kept');
INSERT INTO `users_sso_links` VALUES ('#generation', 'ZW4PKZ4V7IVMXTZ7', '', '5', 'ray@acme.test', '2027-01-02 17:56:13', 'kept');
INSERT INTO `users_sso_links` VALUES ('connection:acme', 'ray', '', '5', 'ray@acme.test', '2027-01-02 17:56:13', 'kept');
INSERT INTO `users_sso_links` VALUES ('connection:acme', 'kim', '', '6', 'kim@acme.test', '2027-01-02 17:56:13', 'kept');
INSERT INTO `users_sso_links` VALUES ('#generation', 'ZOYL2RKLAXTHUHNB', '', '6', 'kim@acme.test', '2027-01-02 17:56:13', 'kept');
INSERT INTO `users_sso_links` VALUES ('https://id.example.test', 'sub-gus', '', '7', 'gus@example.test', '2027-01-02 17:56:14', 'kept');
INSERT INTO `users_sso_links` VALUES ('#generation', 'OV5VS7HY4GKAWYVT', '', '7', 'gus@example.test', '2027-01-02 17:56:14', 'kept');
INSERT INTO `users_sso_links` VALUES ('https://id.example.test', 'sub-reg', '', '8', 'reg@example.test', '2027-01-02 17:56:14', 'kept');
INSERT INTO `users_sso_links` VALUES ('#generation', 'FF36LZQH72OPKTFW', '', '8', 'reg@example.test', '2027-01-02 17:56:14', 'kept');
INSERT INTO `users_sso_links` VALUES ('https://id.example.test', 'sub-payer', '', '9', 'payer@example.test', '2027-01-02 17:56:14', 'kept');
INSERT INTO `users_sso_links` VALUES ('#generation', 'Q6ANQCPLQI5NYRJJ', '', '9', 'payer@example.test', '2027-01-02 17:56:14', 'kept');
INSERT INTO `users_sso_links` VALUES ('https://id.example.test', 'sub-left', '', '10', 'left@example.test', '2027-01-02 17:56:14', 'kept');
INSERT INTO `users_sso_links` VALUES ('#generation', '2VA6WNVS2EYXQ2PG', '', '10', 'left@example.test', '2027-01-02 17:56:14', 'kept');
INSERT INTO `users_sso_links` VALUES ('https://id.example.test', 'sub-ended', '', '11', 'ended@example.test', '2027-01-02 17:56:14', 'kept');
INSERT INTO `users_sso_links` VALUES ('#generation', 'WANQRUBAJ5K6QUJL', '', '11', 'ended@example.test', '2027-01-02 17:56:14', 'kept');
INSERT INTO `users_sso_links` VALUES ('https://id.example.test', 'sub-ann', '', '12', 'ann@example.test', '2027-01-02 17:56:14', 'kept');
INSERT INTO `users_sso_links` VALUES ('#generation', 'BVCQ4HJHPIP7655Z', '', '12', 'ann@example.test', '2027-01-02 17:56:14', 'kept');
INSERT INTO `users_sso_links` VALUES ('https://id.example.test', 'sub-unlinked', '', '13', 'unlinked@example.test', '2027-01-02 17:56:14', 'kept');
INSERT INTO `users_sso_links` VALUES ('#generation', 'LG2LCSFYSNVFV7Z5', '', '13', 'unlinked@example.test', '2027-01-02 17:56:14', 'kept');
INSERT INTO `users_sso_links` VALUES ('#reclaimed:0', 'YDH2PFNMQH3VW3sicGFzc3dvcmQiOnRydWV9XQ', '', '1', 'squatted@example.test', '', 'kept');
INSERT INTO `users_sso_links` VALUES ('https://id.example.test', 'sub-squatted', '', '1', 'squatted@example.test', '', 'kept');
INSERT INTO `users_sso_links` VALUES ('#generation', 'PSU3RTARNW7HNYEH@1798912574144', '', '1', 'squatted@example.test', '', 'kept');
INSERT INTO `users_sso_links` VALUES ('https://id.example.test', 'sub-hosted', '', '14', 'hosted@example.test', '2027-01-02 17:56:14', 'kept');
INSERT INTO `users_sso_links` VALUES ('#generation', '7CZOIJ3SXPPXYNAT', '', '14', 'hosted@example.test', '2027-01-02 17:56:14', 'kept');
INSERT INTO `users_sso_links` VALUES ('https://id.example.test', 'sub-dropped', '', '15', 'dropped@example.test', '2027-01-02 17:56:14', 'kept');
INSERT INTO `users_sso_links` VALUES ('#generation', 'XKPJKRZ5RZNUMWST', '', '15', 'dropped@example.test', '2027-01-02 17:56:14', 'kept');
INSERT INTO `users_sso_links` VALUES ('https://id.example.test', 'sub-kay', '', '16', 'kay@example.test', '2027-01-02 17:56:14', 'kept');
INSERT INTO `users_sso_links` VALUES ('#generation', 'JL5AVNN4BR6XEE5B', '', '16', 'kay@example.test', '2027-01-02 17:56:14', 'kept');
INSERT INTO `users_sso_links` VALUES ('https://id.example.test', 'sub-dev', '', '17', 'dev@example.test', '2027-01-02 17:56:14', 'kept');
INSERT INTO `users_sso_links` VALUES ('#generation', 'IS7633Q7MLK3OD2I', '', '17', 'dev@example.test', '2027-01-02 17:56:14', 'kept');
INSERT INTO `users_sso_links` VALUES ('connection:strict', 'tom', '', '18', 'tom@strict.test', '2027-01-02 17:56:14', 'kept');
INSERT INTO `users_sso_links` VALUES ('#generation', 'JJ37WNUWT367UL7W', '', '18', 'tom@strict.test', '2027-01-02 17:56:14', 'kept');
INSERT INTO `users_sso_links` VALUES ('#generation', 'HOREYDC6C3ETA7QM', '', '19', 'sam@stuck.test', '2027-01-02 17:56:14', 'kept');
INSERT INTO `users_sso_links` VALUES ('connection:stuck', 'sam', '', '19', 'sam@stuck.test', '2027-01-02 17:56:14', 'kept');
INSERT INTO `users_sso_links` VALUES ('connection:halfway', 'hal', '', '20', 'hal@halfway.test', '2027-01-02 17:56:14', 'kept');
INSERT INTO `users_sso_links` VALUES ('#generation', 'VHF2PIYBPRXAKIG4', '', '20', 'hal@halfway.test', '2027-01-02 17:56:14', 'kept');

CREATE INDEX `ssobridge_connections_checks_due` ON `ssobridge_connections_checks` (`due`);
CREATE INDEX `ssobridge_connections_domains_holder` ON `ssobridge_connections_domains` (`connection_id`);
CREATE INDEX `ssobridge_connections_log_kind` ON `ssobridge_connections_log` (`connection_id`, `kind`, `id`);
CREATE INDEX `ssobridge_connections_scim_keys_id` ON `ssobridge_connections_scim_keys` (`resource_id`);
CREATE INDEX `ssobridge_connections_scim_members_member` ON `ssobridge_connections_scim_members` (`member_id`, `group_id`);
CREATE INDEX `ssobridge_connections_scim_modified` ON `ssobridge_connections_scim` (`scope`, `modified`, `id`);
CREATE INDEX `ssobridge_connections_scim_scope` ON `ssobridge_connections_scim` (`scope`, `id`);
CREATE INDEX `ssobridge_connections_scim_tasks_due` ON `ssobridge_connections_scim_tasks` (`connection_id`, `due`);
CREATE INDEX `ssobridge_connections_tenant` ON `ssobridge_connections` (`tenant`);
CREATE INDEX `ssobridge_connections_users_cause` ON `ssobridge_connections_users` (`cause`, `connection_id`, `user_id`);
CREATE INDEX `ssobridge_connections_users_due` ON `ssobridge_connections_users` (`due`);
CREATE INDEX `ssobridge_connections_users_id_key` ON `ssobridge_connections_users` (`id_key`);
CREATE INDEX `ssobridge_connections_users_person_id` ON `ssobridge_connections_users` (`person_id`, `connection_id`);
CREATE INDEX `ssobridge_connections_users_work` ON `ssobridge_connections_users` (`connection_id`, `due`) WHERE due > 0;
CREATE TRIGGER `accounts_sso_links_delete` AFTER delete ON `accounts`
BEGIN DELETE FROM `accounts_sso_links` WHERE user_id = CAST(OLD.`id` AS TEXT); END;
CREATE TRIGGER `accounts_sso_links_insert` AFTER insert ON `accounts`
BEGIN DELETE FROM `accounts_sso_links` WHERE user_id = CAST(NEW.`id` AS TEXT); END;
CREATE TRIGGER `members_sso_links_delete` AFTER delete ON `members`
BEGIN DELETE FROM `members_sso_links` WHERE user_id = CAST(OLD.`id` AS TEXT) AND tenant = CAST(OLD.`tenant_id` AS TEXT); END;
CREATE TRIGGER `members_sso_links_insert` AFTER insert ON `members`
BEGIN DELETE FROM `members_sso_links` WHERE user_id = CAST(NEW.`id` AS TEXT) AND tenant = CAST(NEW.`tenant_id` AS TEXT); END;
CREATE TRIGGER `users_sso_links_delete` AFTER delete ON `users`
BEGIN DELETE FROM `users_sso_links` WHERE user_id = CAST(OLD.`id` AS TEXT); END;
CREATE TRIGGER `users_sso_links_insert` AFTER insert ON `users`
BEGIN DELETE FROM `users_sso_links` WHERE user_id = CAST(NEW.`id` AS TEXT); END;
