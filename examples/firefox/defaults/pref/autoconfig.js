// Makes Firefox read pingmill.cfg. Its parser needs every semicolon.
pref("general.config.filename", "pingmill.cfg");
pref("general.config.obscure_value", 0);
