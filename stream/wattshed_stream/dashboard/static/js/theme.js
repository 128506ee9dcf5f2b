// A classic script, so that it runs before the first paint and a dark page never flashes white.
{
  const system = matchMedia("(prefers-color-scheme: dark)");
  const systemTheme = () => (system.matches ? "dark" : "light");
  const apply = (theme) => {
    document.documentElement.dataset.theme = theme;
    dispatchEvent(new Event("themechange"));
  };
  let storage = null;
  try {
    storage = localStorage;
  } catch {
    // Storage is blocked, so a choice lasts only until the page is closed.
  }
  const follow = () => apply(storage?.getItem("theme") ?? systemTheme());

  follow();
  system.addEventListener("change", follow);
  addEventListener("DOMContentLoaded", () => {
    document.getElementById("theme").addEventListener("click", () => {
      const theme = document.documentElement.dataset.theme === "dark" ? "light" : "dark";
      if (theme === systemTheme()) storage?.removeItem("theme");
      else storage?.setItem("theme", theme);
      apply(theme);
    });
  });
}
