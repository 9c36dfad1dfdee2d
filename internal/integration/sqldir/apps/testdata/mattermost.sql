CREATE TABLE users (
  id varchar(26) PRIMARY KEY, email varchar(128) UNIQUE, emailverified boolean, username varchar(64) UNIQUE, password varchar(128),
  firstname varchar(64), lastname varchar(64), nickname varchar(64), position varchar(128), locale varchar(5), roles varchar(256),
  authservice varchar(32), authdata varchar(128) UNIQUE, failedattempts integer, mfaactive boolean, mfasecret varchar(128),
  allowmarketing boolean, props jsonb, notifyprops jsonb, remoteid varchar(26), lastpasswordupdate bigint, lastpictureupdate bigint,
  createat bigint, updateat bigint, deleteat bigint
);
CREATE TABLE bots (userid varchar(26) PRIMARY KEY, ownerid varchar(190));
INSERT INTO users VALUES ('patpatpatpatpatpatpatpatpa', 'pat@example.test', true, 'pat', 'HASH', 'Pat', '', '', '', 'en', 'system_user',
  '', NULL, 0, false, 'not confirmed yet', false, '{}', '{}', NULL, 0, 0, 1700000000000, 1700000000000, 0);
INSERT INTO users VALUES ('botbotbotbotbotbotbotbotbo', 'system-bot@localhost', false, 'system-bot', '', 'System', '', '', '', 'en', 'system_user',
  '', NULL, 0, false, '', false, '{}', '{}', NULL, 0, 0, 1700000000000, 1700000000000, 0);
INSERT INTO bots VALUES ('botbotbotbotbotbotbotbotbo', 'patpatpatpatpatpatpatpatpa');
