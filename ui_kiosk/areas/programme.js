import { audit } from "../screens/audit.js";
import { patientForm } from "../screens/patient-form.js";
import { patientRecord } from "../screens/patient.js";
import { patients } from "../screens/patients.js";
import { programme } from "../screens/programme.js";
import { rules } from "../screens/rules.js";

/** @type {Record<string, Page>} */
export const programmePages = {
  audit,
  "patient-form": patientForm,
  patient: patientRecord,
  patients,
  programme,
  rules,
};
