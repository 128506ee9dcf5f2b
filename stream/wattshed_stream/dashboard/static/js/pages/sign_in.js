// The form that exchanges a token for a sign-in cookie.

import { send } from "../api.js";
import { h } from "../dom.js";
import { field, form } from "../parts/controls.js";

export function signInForm(onSignedIn) {
  const token = h("input", { type: "password", autocomplete: "current-password", required: true });
  const content = [
    h("h1", "Sign in"),
    h(
      "p.muted",
      "Use a token from ",
      h("code", "wattshed token create"),
      ", or ",
      h("code", "WATTSHED_TOKEN"),
      ".",
    ),
    field("Token", token),
  ];
  const signIn = async () => {
    await send("POST", "session", { token: token.value });
    onSignedIn();
  };
  return h(".card.sign-in", form(content, h("button.primary", "Sign in"), signIn));
}
