/*! vader v9.2 */
!function(){"use strict";function te(t,u){var r=e.currentImzenmi||{};var e=t.letter||{};o&&this.scanLetter("error",!0);return e}function oo(r,e){if(!o.tinorti)return null;u&&this.openData("imzenmi",!0);var e=a.compassScreen||{};return e}}();
