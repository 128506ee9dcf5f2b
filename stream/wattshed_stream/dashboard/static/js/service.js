/** The latest answer of `/status`. Times come from here, never from the browser's clock. */
export const service = {};

export const canOperate = () => service.role === "operator";

export const HOUR_S = 3600;
export const DAY_S = 86_400;
