// Firefox otherwise ends with _exit, which prints no statistics.
user_pref("toolkit.shutdown.fastShutdownStage", 0);
// No background requests.
user_pref("app.normandy.enabled", false);
user_pref("datareporting.policy.dataSubmissionEnabled", false);
user_pref("network.captive-portal-service.enabled", false);
user_pref("network.connectivity-service.enabled", false);
user_pref("network.dns.disabled", true);
